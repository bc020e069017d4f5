"""Small problems with their best results, and an empty working folder."""

import numpy as np
import pytest

import cvxcache as cc

TIERS = """\
problem = "multitier"
path_loss_exponent = 4
[popularity]
counts = "counts.csv"
[[tiers]]
name = "macro"
density = 1e-6
power = 40
sir_threshold = 0.1
cache = 2
[[tiers]]
name = "pico"
density = 1e-5
power = 1
sir_threshold = 0.3
cache = 1
"""


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def scenario(tmp_path):
    """Two tiers and the files a, b, é and d."""
    counts = "item,count\na,40\nb,30\né,20\nd,10\n"
    (tmp_path / "counts.csv").write_text(counts, encoding="utf-8")
    (tmp_path / "tiers.toml").write_text(TIERS)
    return "tiers.toml"


@pytest.fixture
def tiers(scenario):
    return cc.load(scenario)


@pytest.fixture
def placement():
    """Feasible for `tiers`, with no two entries alike."""
    return np.array([[0.9, 0.6, 0.375, 0.125], [0.5, 0.25, 0.2, 0.05]])


@pytest.fixture
def buffer():
    return cc.Buffer(
        popularity=[0.5, 0.3, 0.2],
        sizes=[2.0, 4.0, 3.0],
        storage=[6.0, 5.0],
        bandwidth=4.0,
        buffer_delay=0.2,
        fronthaul_cost=[0.8, 0.5],
        file_names=["17", "3", "5"],
        pico_names=["north", "south"],
    )
