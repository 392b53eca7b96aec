import functools

import pytest

import problems
from orthogonalizers.block import METHODS, is_orthonormal


@pytest.fixture(scope="session")
def real_matrix(shared):
    """A function from a name such as ``HB/watt_2`` to that matrix."""
    return functools.cache(lambda name: problems.load(next((shared / "matrices").glob(f"{name}.*"))).A)


@pytest.fixture(params=list(METHODS))
def orthogonalizer(request):
    return request.param


@pytest.fixture(params=[name for name in METHODS if is_orthonormal(name)])
def orthonormalizer(request):
    return request.param


@pytest.fixture(params=[name for name in METHODS if name not in ("bcgs", "bcgs-pip")])
def robust_orthogonalizer(request):
    """Without the two that lose orthogonality as u cond^2, long before a solve ends."""
    return request.param
