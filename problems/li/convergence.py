"""Fig. 5: the inner and outer iterations of Algorithm 3."""

from time import process_time
from typing import Any

import numpy as np

import cvxcache as cc
from problems.kit import Study
from problems.li.algorithms import network


def inner(samples: int, momentum: bool) -> Any:
    """Return the dual value at each iteration on the first subproblem."""
    options = {"accuracy": 0, "momentum": momentum}
    result = cc.solve(network(samples), "sca", max_iterations=1, options=options)
    return result.metrics["first_dual_values"]


def outer(samples: int, engine: str, iterations: int) -> list[tuple[float, float]]:
    """Return the processor seconds and the rate at each iterate."""
    model, steps, began = network(samples), [], process_time()
    cc.solve(
        model,
        "sca",
        engine=engine,
        max_iterations=iterations,
        callback=lambda step: steps.append((process_time() - began, step.objective)),
    )
    return steps


def figure_5(study: Study) -> None:
    """The dual method with and without momentum, then SCA on both engines."""
    samples = study.size(2, 100)
    duals = {f"Algorithm {1 + on}": study.keep(inner, samples, on) for on in (False, True)}
    runs = {
        "Algorithm 3": np.array(study.keep(outer, samples, "closed-form", study.size(10, 100))),
        "SCA-IPM": np.array(study.keep(outer, samples, "cvxpy", study.size(2, 10))),
    }
    least, most = min(map(min, duals.values())), max(run[-1, 1] for run in runs.values())
    with study.figure(panels=2) as (left, right):
        for label, values in duals.items():
            excess = np.array(values) / least - 1
            left.semilogy(np.where(excess > 1e-9, excess, np.nan), label=label)
        for label, run in runs.items():
            seconds, rates = run[run[:, 1] < most].T
            right.loglog(seconds, 1 - rates / most, ".-", label=label)
        left.set(xlabel="inner iteration", ylabel="relative distance to the least dual value")
        right.set(xlabel="processor seconds", ylabel="relative distance to the best rate")
        left.legend()
        right.legend()
    plain, fast = duals.values()
    apart = abs(min(plain) / min(fast) - 1)
    study.claim(
        "Algorithms 1 and 2 reach the same value",
        f"They end {apart:.0e} apart, where the paper stops at 1e-3",
        apart < 1e-3,
    )
    reached = int(np.argmax(np.array(fast) <= min(plain))) + 1
    study.claim(
        "Algorithm 2 converges faster than Algorithm 1",
        f"In {reached} iterations it passes what Algorithm 1 reaches in {len(plain):,}",
        min(fast) <= min(plain) and reached < len(plain),
    )
    times, rates = runs["Algorithm 3"].T
    ratios = [s / np.min(times, where=rates >= r, initial=np.inf) for s, r in runs["SCA-IPM"]]
    study.observe(
        "For the same accuracy SCA-IPM needs 5 to 18 times the time",
        f"{min(ratios):.0f} to {max(ratios):.0f} times, over its first {len(ratios)} iterates",
        "a timing",
    )
