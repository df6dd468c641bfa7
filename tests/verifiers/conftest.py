import pytest

from accpm_cli import compiled


@pytest.fixture(params=["numpy", "compiled"])
def each_kernel(request, monkeypatch):
    """Runs a test of bounds on NumPy, and again on the compiled kernel."""
    monkeypatch.setenv("LYAP_KERNEL", "wait")
    supply = compiled.Supply() if request.param == "compiled" else None
    with compiled.using(supply):
        assert compiled.is_on() == (supply is not None)
        yield
