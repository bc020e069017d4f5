"""Algorithms 3 to 5 run as Section VI runs them, through the options of `sca`."""

import math
import tomllib
from importlib.resources import files
from typing import Any

import numpy as np

import cvxcache as cc
from cvxcache.families.cran.evaluation import fresh_problem

FILE_SIZE = 100.0


def network(samples: int, popularity: list[float] | None = None) -> cc.Cran:
    """Return the setting of Section VI or, given a `popularity`, the two clusters of Fig. 8."""
    scenario = tomllib.loads((files("cvxcache.families.cran") / "preset.toml").read_text("utf-8"))
    scenario["channels"]["samples"] = samples
    if popularity:
        scenario["clusters"] = [{"distances": [160, 260, 360], "file_size": FILE_SIZE}] * 2
        scenario["popularity"] = {"values": popularity}
    model = cc.load(scenario)
    assert isinstance(model, cc.Cran)
    return model


def as_printed(samples: int, popularity: list[float] | None, stride: int) -> dict[str, Any]:
    """Run Algorithm 3 or 5 until `stride` iterations gain under 1%, with (7) in the paper's units.

    `sca` measures a cache against its file and a rate against the mean, and `balance` undoes that.
    """
    model, start = network(samples, popularity), None
    rate = model.objective(model.start())
    while True:
        balance = FILE_SIZE**2 / (rate * math.log(2) / model.stations.size)
        result = cc.solve(
            model,
            "sca",
            start=start,
            options={"balance": balance},
            max_iterations=stride,
            tolerance=3e-5,
        )
        if result.objective < 1.01 * rate:
            return {"cache": result.variables["cache"], "rate": result.objective}
        start, rate = result.variables, result.objective


def by_method(
    samples: int, popularity: list[float] | None, method: str, iterations: int | None
) -> dict[str, Any]:
    """Return the caches and the rate of one of our methods, with its defaults."""
    result = cc.solve(network(samples, popularity), method, max_iterations=iterations)
    return {"cache": result.variables["cache"], "rate": result.objective}


def one_by_one(cache: list[float], channels: int, engine: str, all_ones: bool) -> list[float]:
    """Return Algorithm 4's rate on each fresh channel alone, at its first gain under 0.1%."""
    model, rates = network(1), []
    for channel in fresh_problem(model, 400).channels[:channels]:
        result = cc.evaluate_cache(
            model,
            cache,
            channels=channel[None],
            method="sca",
            engine=engine,
            options={"all_ones": all_ones},
            tolerance=1e-3,
        )
        history = np.array(result.history.objective)
        calm = np.diff(history) < 1e-3 * history[:-1]
        rates.append(history[1:][calm][0] if calm.any() else history[-1])
    return rates


def together(cache: list[float], channels: int, method: str, tolerance: float | None) -> Any:
    """Return the rate on each fresh channel, where one run of `method` delivers on them all."""
    metrics = cc.evaluate_cache(
        network(1), cache, samples=channels, method=method, tolerance=tolerance
    ).metrics
    return metrics.get("time_shared_rates", metrics["sample_rates"])
