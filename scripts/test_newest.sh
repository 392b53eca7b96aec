#!/usr/bin/env bash
# The tests that need no PETSc, on the newest Python that has Numba, with the newest version of each dependency.
# Further arguments go to pytest. If no such Python can be installed, it says so and succeeds.
set -euo pipefail
python=$1 folder=$2
shift 2
mkdir -p "$folder"
folder=$(cd "$folder" && pwd)  # conda writes the path into the interpreter
prefix=$folder/python
newest=$prefix/bin/python
channel=(--override-channels --channel conda-forge)

skip() {
    echo "Skipping the tests on the newest Python: $1"
    exit 0
}

# The three latest releases of Python, newest first.
releases() {
    "$conda" search "${channel[@]}" --json python | "$python" -c '
import re, sys
minors = set(re.findall(r"\"version\": *\"3\.(\d+)\.\d+\"", sys.stdin.read()))
print(*(f"3.{minor}" for minor in sorted(minors, key=int, reverse=True)[:3]))
'
}

# Numba is always named, or pip would upgrade NumPy beyond the releases that it takes.
pip_install() {
    "$newest" -m pip install --quiet --root-user-action ignore --upgrade --upgrade-strategy eager "$@" numba
}

# Only PyAMG may come without a wheel. Compiling it takes some minutes, once.
install_on() {
    if [[ $("$newest" --version 2>/dev/null) != "Python $1."* ]]; then
        rm -rf "$prefix"
        "$conda" create --quiet --yes --prefix "$prefix" "${channel[@]}" "python=$1" pip >/dev/null || return
    fi
    pip_install --only-binary :all: numpy scipy numba pandas matplotlib || return
    # shellcheck disable=SC2086
    pip_install --prefer-binary $dependencies pytest pytest-xdist hypothesis
}

dependencies=$("$python" -c '
import tomllib
with open("pyproject.toml", "rb") as file:
    print(*tomllib.load(file)["project"]["dependencies"])
')
conda=$(command -v micromamba || command -v mamba || command -v conda) || skip "it needs micromamba, mamba or conda"
versions=$(releases) || skip "conda-forge cannot be reached"
installed=
for version in $versions; do
    if install_on "$version"; then
        installed=$version
        break
    fi
    echo "The dependencies cannot be installed on Python $version"
done
[[ -n $installed ]] || skip "none can be installed together with Numba"

for optional in h5py sparse pypardiso; do
    pip_install --only-binary :all: "$optional" 2>/dev/null ||
        echo "The tests that need $optional are skipped: it has no wheel for Python $installed"
done
"$newest" -c '
import platform, numba, numpy, scipy
print("Python", platform.python_version(), *(f"{m.__name__} {m.__version__}" for m in (numpy, scipy, numba)))
'
NUMBA_CACHE_DIR=$folder/kernels RKRYLOV_OFFLINE=1 \
    "$newest" -m pytest -q --numprocesses 2 --dist loadfile --ignore tests/petsc "$@"
