"""Small C-RAN models, and (3) written out as the paper prints it."""

import numpy as np
import pytest

import cvxcache as cc


@pytest.fixture(scope="session")
def gaussian():
    def draw(seed, *shape):
        rng = np.random.default_rng(seed)
        return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)

    return draw


@pytest.fixture(scope="session")
def small(gaussian):
    """Two clusters that differ in size and in file size, with any field replaced."""

    def build(**changes):
        data = {
            "channels": gaussian(0, 2, 3, 2, 4) * np.array([2, 0.7, 1])[:, None, None],
            "stations": [2, 1],
            "file_size": [50.0, 80.0],
            "cache_budget": 30.0,
            "power": 5.0,
            "noise": [0.2, 0.3, 0.25],
            "gains": [4, 0.49, 1],
        }
        return cc.Cran(**data | changes)

    return build


@pytest.fixture(scope="session")
def printed_rate():
    """Check (5b) to (5d) on a result's variables, and return the mean of (3) or (28a)."""

    def rate(model, variables):
        beams = np.array(variables["beamformers"]["real"]) + 1j * np.array(
            variables["beamformers"]["imag"]
        )
        cache = np.reshape(variables["cache"], (len(model.noise), -1))
        sizes = model.file_size.reshape(len(model.stations), -1)
        assert cache.min() >= 0 and cache.sum() <= model.cache_budget * (1 + 1e-9)
        assert np.sum(abs(beams) ** 2, axis=(1, 2, 3)).max() <= model.power * (1 + 1e-9)
        total, cases = 0.0, model.cases
        for t, files, weight, v in zip(
            cases.sample, cases.requests, cases.weight, beams, strict=True
        ):
            stations = iter(range(len(cache)))
            for g, file in enumerate(files):
                rates = []
                for _, k in zip(range(model.stations[g]), stations, strict=False):
                    heard = [h @ h.conj().T for h in model.channels[t, k] @ v]
                    identity = np.eye(len(heard[g]))
                    clutter = sum(heard[:g] + heard[g + 1 :], model.noise[k] * identity)
                    gain = np.linalg.det(identity + heard[g] @ np.linalg.inv(clutter)).real
                    assert cache[k, file] < sizes[g, file]
                    rates.append(np.log2(gain) / (1 - cache[k, file] / sizes[g, file]))
                total += weight * min(rates)
        return total

    return rate
