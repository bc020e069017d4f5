"""Fixtures for tests/ and validation/."""

import os
import tomllib
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import settings

import cvxcache as cc
from cvxcache.cli import main

SHARED = Path(__file__).resolve().parent.parent / "shared"
REFERENCE = Path(__file__).resolve().parent / "validation" / "reference"

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")
os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(scope="session")
def shared():
    """The folder of public data beside the checkout."""
    if not (SHARED / "data").is_dir():
        pytest.skip("../shared (public data) is absent")
    return SHARED


@pytest.fixture(scope="session")
def scenarios():
    """The folder of the scenarios that have reference values and need no data file."""
    return REFERENCE / "scenarios"


@pytest.fixture(scope="session")
def reference():
    """Objective values from a separate implementation, by scenario."""
    return tomllib.loads((REFERENCE / "values.toml").read_text())


@pytest.fixture
def cli(capsys):
    """Run a command in this process; return its exit `status`, `out` and `err`."""

    def run(*arguments):
        capsys.readouterr()
        status = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(status=status, out=out, err=err)

    return run


@pytest.fixture(scope="session")
def small_tiers():
    """A two-tier, twelve-file `multitier` model that solves in a moment on either engine."""
    return cc.MultiTier(
        popularity=[rank**-0.8 for rank in range(1, 13)],
        density=[1e-6, 2e-5],
        power=[40, 1],
        sir_threshold=[0.5, 0.1],
        cache=[4, 2],
        path_loss_exponent=3.5,
    )
