"""Caches judged on channels that they were not optimised for."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from cvxcache.core import fields
from cvxcache.core.errors import InputError
from cvxcache.core.result import Result
from cvxcache.core.solve import solve
from cvxcache.families.cran.channels import checked_channels, rayleigh
from cvxcache.families.cran.model import Cran


def evaluate_cache(
    problem: Cran,
    cache: Any,
    *,
    samples: int | None = None,
    channels: Any = None,
    method: str = "best",
    engine: str | None = None,
    options: Mapping[str, Any] | None = None,
    seed: int | None = None,
    tolerance: float | None = None,
    time_limit: float | None = None,
) -> Result:
    """Hold `cache` fixed, and design the delivery beamformers for fresh channels.

    Parameters
    ----------
    samples
        How many fresh channels: by default all that are given or held out, or else 400 drawn.
    channels
        Your own, of shape (sample, station, receive, transmit).
    method
        How to deliver: "best", "sca" (Algorithm 4), "time-division" or "no-interference".
    engine, options, tolerance, time_limit
        As for `solve`.
    seed
        Seeds the draw, which is independent of the problem's samples. By default the problem's.

    Returns
    -------
    Result
        Its `objective` is the mean sum rate on those channels, and its metric `sample_rates` has
        each one's.

    Examples
    --------
    >>> channels = np.ones((1, 2, 1, 1)) * [[[3**0.5]], [[1.0]]]  # 2 and 1 bit/s/Hz
    >>> problem = cc.Cran(
    ...     channels=channels, stations=[2], file_size=10, cache_budget=5, power=1, noise=1
    ... )
    >>> round(cc.evaluate_cache(problem, [0, 5], channels=channels).objective, 3)
    2.0
    """
    if not isinstance(problem, Cran):
        raise InputError(f"problem: expected a cran model, got {type(problem).__name__}")
    if method == "uniform":
        raise InputError("method: uniform would replace the cache; its delivery is that of 'best'")
    fresh = fresh_problem(problem, samples, channels, seed)
    held = fields.array("cache", cache, problem.capacity.shape).tolist()
    options = {**(options or {}), "cache": held}
    return solve(
        fresh, method, engine=engine, options=options, tolerance=tolerance, time_limit=time_limit
    )


def fresh_problem(
    problem: Cran, samples: int | None, channels: Any = None, seed: int | None = None
) -> Cran:
    """Return the problem on other channels: those given, those held out, or a new draw."""
    samples = None if samples is None else fields.integer("samples", samples, least=1)
    seed = problem.seed if seed is None else fields.integer("seed", seed)
    if channels is None:
        channels = problem.held_out
    if channels is not None:
        channels = checked_channels("channels", channels, (None, *problem.channels.shape[1:]))
        if samples is not None and samples > len(channels):
            raise InputError(
                f"{samples} fresh channels were asked for, and there are only {len(channels)}"
            )
    elif problem.gains is None:
        raise InputError(
            "fresh channels cannot be drawn, since these channels have no path-loss law; hold some "
            "out with channels.samples, or pass `channels` to evaluate_cache"
        )
    else:
        rng = np.random.default_rng([seed, 2])
        channels = rayleigh(problem.gains, samples or 400, problem.channels.shape[2:], rng)
    return replace(problem, channels=channels[:samples], held_out=None, seed=seed + 1)
