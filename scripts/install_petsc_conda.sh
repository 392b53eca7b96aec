#!/usr/bin/env bash
# Install conda-forge's PETSc, with SLEPc and DOLFINx, and this checkout into the conda environment named by $1.
# $2 is PETSc's scalar type. The real build has hypre.
set -euo pipefail
prefix=${1:?usage: install_petsc_conda.sh PREFIX [real|complex]}
scalar=${2:-real}

if [[ $scalar != real && $scalar != complex ]]; then
    echo "The scalar type must be real or complex, got '$scalar'" >&2
    exit 2
fi
if ! conda=$(command -v micromamba || command -v mamba || command -v conda); then
    echo "This needs micromamba, mamba or conda. Without them, 'make petsc' builds PETSc from source." >&2
    exit 1
fi

[[ $prefix == /* ]] || prefix=$PWD/$prefix  # conda writes the path into the programs
action=create
if [[ -d $prefix/conda-meta ]]; then
    action=install
fi

# What is compiled comes from conda-forge, so that all of it shares one MPI and one BLAS.
"$conda" "$action" --quiet --yes --prefix "$prefix" --override-channels --channel conda-forge \
    "python>=3.11" pip "petsc=*=${scalar}_*" "petsc4py>=3.24" slepc4py fenics-dolfinx mpich "mpi4py>=4" \
    numpy scipy numba pyamg matplotlib-base
"$prefix/bin/python" -m pip install --quiet --root-user-action ignore --editable . pytest hypothesis

"$prefix/bin/python" -c 'from petsc4py import PETSc; print("Installed PETSc %d.%d.%d" % PETSc.Sys.getVersion())'
echo "To use it: export PATH=$prefix/bin:\$PATH"
