"""Small `buffer` models and scenarios."""

import tomllib

import pytest

import cvxcache as cc
from cvxcache.families.buffer.definition import DEFINITION


@pytest.fixture
def scenario():
    """The preset, as a dictionary to edit."""
    return tomllib.loads(DEFINITION.preset.read_text())


@pytest.fixture
def small():
    """Two unlike picos, and five files that are unsorted, tied, unrequested and unequal."""
    return cc.Buffer(
        popularity=[2, 5, 0, 2, 1],
        sizes=[4e6, 2e6, 1e6, 3e6, 8e6],
        storage=[6e6, 11e6],
        bandwidth=2e6,
        buffer_delay=0.2,
        fronthaul_cost=[0.3, 0.5],
    )
