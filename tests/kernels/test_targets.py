"""The kernels compiled for a processor with narrow vectors and no masked loads."""

import os
import platform
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

SCRIPT = """
from kernels import test_basis, test_csr, test_sliced, test_triangular
from orthogonalizers.runtime import simd

assert (simd.VECTOR_BYTES, simd.TILE_ROWS) == (16, 4)
for shape in ("tiled narrow", "column vectors"):
    test_basis.test_inner_products(test_basis.Pair("float64", *test_basis.SHAPES[shape]))
    test_basis.test_fused_update_solve_and_sketch(test_basis.Pair("float64", *test_basis.SHAPES[shape]))
test_csr.test_product("ddd", 1_201, 11)
test_sliced.test_product("diagonals that leave at the corners")
test_triangular.test_permuted_solves("ddd", 3)
"""


@pytest.mark.skipif(platform.machine().lower() not in ("x86_64", "amd64"), reason="needs an x86 processor")
def test_plain_sse2(tmp_path):
    tests = Path(__file__).parents[1]
    environment = os.environ | {
        "NUMBA_CPU_NAME": "x86-64",
        "NUMBA_CPU_FEATURES": "+sse,+sse2",
        "NUMBA_CACHE_DIR": str(tmp_path),
        "PYTHONPATH": os.pathsep.join(map(str, [tests, tests.parent])),
    }
    child = subprocess.run([sys.executable, "-c", SCRIPT], env=environment, capture_output=True, text=True, timeout=300)
    assert child.returncode == 0, child.stderr
    assert any(tmp_path.rglob("*.o"))
