"""A small `robust` network and scenario."""

import tomllib

import pytest

from cvxcache.families.tiers.robust.definition import DEFINITION


@pytest.fixture
def network():
    """Two tiers, and counts of requests for four files that are unsorted and unrequested."""
    return {
        "popularity": [30, 50, 0, 20],
        "density": [1e-6, 2e-5],
        "power": [40, 1],
        "sir_threshold": [1.0, 0.5],
        "cache": [2, 1],
        "path_loss_exponent": 4,
    }


@pytest.fixture
def scenario(tmp_path):
    """Write the preset with caches of 1 and these two tables; return its path."""

    def write(uncertainty, popularity="values = [3, 5, 2]"):
        preset = DEFINITION.preset.read_text(encoding="utf-8")
        tiers = preset[preset.index("[[tiers]]") :]
        for tier in tomllib.loads(preset)["tiers"]:
            tiers = tiers.replace(f"cache = {tier['cache']}", "cache = 1")
        path = tmp_path / "robust.toml"
        head = 'problem = "robust"\npath_loss_exponent = 3'
        tables = f"[popularity]\n{popularity}\n[uncertainty]\n{uncertainty}"
        path.write_text(f"{head}\n{tables}\n{tiers}", encoding="utf-8")
        return path

    return write
