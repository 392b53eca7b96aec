import pytest

from orthogonalizers.runtime.threads import thread_limit


@pytest.fixture(params=[1, 2, 3], ids="{}-threads".format)
def threads(request):
    with thread_limit(request.param):
        yield request.param
