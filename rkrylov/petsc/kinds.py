"""What the type of a Mat, PC or Vec lets the plugin do with it. All ranks see the same types, except inside a PC."""

import functools
from typing import Any

from petsc4py import PETSc

# Each name is also the start of its variants' names, such as seqaijperm.
_SPARSE = ("seqaij", "mpiaij", "seqbaij", "mpibaij", "seqsbaij", "mpisbaij")
# A nested Mat gives its blocks only parts of its argument.
_STORED = (*_SPARSE, "seqsell", "mpisell", "seqdense", "mpidense", "nest")
# PCs with no other PC inside them.
_SIMPLE = ("none", "jacobi", "pbjacobi", "vpbjacobi", "sor", "ilu", "icc", "lu", "cholesky", "svd")
# PCs whose inner solvers have Vecs of their own.
_SPLITTING = ("bjacobi", "asm", "gasm", "fieldsplit", "redundant", "hypre")


def local_entries(A: Any) -> int:
    """Count the entries that this rank stores, or return 0 if that is not known."""
    if not A.getType().startswith(_SPARSE):
        return 0
    return max(int(A.getInfo(PETSc.Mat.InfoType.LOCAL)["nz_used"]), 1)


def may_use_ghosts(ksp: Any) -> bool:
    """Whether a product's Vecs may reach the user's code, which is free to update their ghost entries."""
    A = ksp.getOperators()[0]
    if not A.getType().startswith(_STORED):
        return True
    if A.getNullSpace().handle or A.getTransposeNullSpace().handle:  # which may be removed by a user's function
        return True
    kind = ksp.getPC().getType()
    return kind not in _SIMPLE and kind not in _SPLITTING


def has_array(vector: Any) -> bool:
    """Whether its entries can be read. PETSc tells that only by failing."""
    if vector.getType() in ("seq", "mpi"):
        return True
    PETSc.Sys.pushErrorHandler("python")  # a C program's handler would print the error, or abort
    try:
        vector.getArray(readonly=True)
    except PETSc.Error:
        return False
    finally:
        PETSc.Sys.popErrorHandler()
    return True


@functools.cache
def every_pc_takes_matrices() -> bool:
    """Whether PCMatApply is sound in this build.

    With BoomerAMG it gives wrong results, or fails and leaves hypre unusable. In PETSc 3.25, with GAMG on several
    ranks, it crashes.
    """
    return PETSc.Sys.getVersion() >= (3, 26) and not PETSc.Sys.hasExternalPackage("hypre")


def is_known_to_take_matrices(pc: Any) -> bool:
    """Whether PCMatApply is sound in any build, for this rank's part of a PC that is set up."""
    kind = pc.getType()
    if pc.getFailedReason():  # PETSc 3.25 raises where it would mark a dense Mat
        return False
    if kind == "bjacobi":
        solvers = pc.getBJacobiSubKSP()
    elif kind == "asm":
        solvers = pc.getASMSubKSP()
    else:
        return kind in _SIMPLE or kind == "python"
    return all(is_known_to_take_matrices(solver.getPC()) for solver in solvers)
