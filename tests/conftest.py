import os
from pathlib import Path

import pytest

# Tests run side by side, and their matrices are too small to gain from threads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

ROOT = Path(__file__).resolve().parents[1]

# Searches run on the compiled kernel from their start, and `check` holds each against NumPy.
# `LYAP_KERNEL=off make test` runs them all without it.
os.environ.setdefault("LYAP_KERNEL", "wait")
os.environ.setdefault("LYAP_CACHE", str(ROOT / "build"))


@pytest.fixture(scope="session")
def shared():
    """The folder of sample problems and exports that may lie beside the checkout."""
    folder = ROOT.parent / "shared"
    if not folder.is_dir():
        pytest.skip("the sample folder ../shared is absent")
    return folder
