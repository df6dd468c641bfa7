"""Packages that `make test` installs, and that a plain `pytest` may do without."""

import importlib
import os

import pytest


def pytorch():
    """Without it the test is skipped, except in CI."""
    return (
        importlib.import_module("torch") if os.environ.get("CI") else pytest.importorskip("torch")
    )
