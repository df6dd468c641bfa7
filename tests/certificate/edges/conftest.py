import pytest

from tests.support.checkers import Checker


@pytest.fixture(params=["fast", "exact"])
def check(request):
    return Checker(exact=request.param == "exact")
