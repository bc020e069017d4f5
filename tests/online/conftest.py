"""A small `online` model."""

import pytest

import cvxcache as cc


@pytest.fixture
def small():
    """Two tiers and five named files, with five slots of a few requests."""
    return cc.Online(
        popularity=[2, 9, 1, 5, 3],
        density=[1e-6, 2e-5],
        power=[40, 1],
        sir_threshold=[1.0, 0.5],
        cache=[2, 1],
        path_loss_exponent=4,
        file_names=["a", "b", "né", "d", "e"],
        users=10,
        activity=0.5,
        slots=5,
    )
