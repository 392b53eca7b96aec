import functools

import pytest

import problems


@pytest.fixture(scope="session")
def real_matrix(shared):
    """A function from a name such as ``HB/watt_2`` to that matrix."""
    return functools.cache(lambda name: problems.load(next((shared / "matrices").glob(f"{name}.*"))).A)


@pytest.fixture(params=["rgs", "rcholqr", "bcgs2", "bmgs"])
def orthogonalizer(request):
    return request.param


@pytest.fixture
def s_step_at_any_size(monkeypatch):
    """The policy waits for a basis that would make these tests slow."""
    monkeypatch.setattr("rkrylov.policy.planning._S_STEP_BYTES", 0)
    monkeypatch.setattr("rkrylov.policy.planning._DEAR_PRODUCTS", 100)
