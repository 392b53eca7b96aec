import os
from pathlib import Path

import pytest
from hypothesis import settings

os.environ.setdefault("RKRYLOV_OFFLINE", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of real matrices and format samples, which is not part of the repository."""
    folder = Path(os.environ.get("RKRYLOV_SHARED", Path(__file__).parents[2] / "shared"))
    if not (folder / "matrices").is_dir():
        pytest.skip("needs the reference matrices: set RKRYLOV_SHARED to their folder")
    return folder


@pytest.fixture(autouse=True)
def default_install(monkeypatch):
    """pypardiso is installed for the tests that ask for it. The others get what a user without it does."""
    monkeypatch.delenv("RKRYLOV_DIRECT", raising=False)
    monkeypatch.setattr("rkrylov.direct.analysis._PARDISO_WORK", float("inf"))
