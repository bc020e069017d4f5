"""Fig. 5: the inner and outer iterations of Algorithm 3."""

from typing import Any

import numpy as np

from problems.kit import Study

RATE = "mean sum rate, bit/s/Hz"


def figure_5(study: Study) -> None:
    """The dual method with and without momentum, then SCA on both engines."""
    fixed = {"channels.samples": study.size(2, 100)}
    exact = {"method": "sca", "max_iterations": 1, "options.accuracy": 0}
    methods = {f"Algorithm {1 + on}": exact | {"options.momentum": on} for on in (False, True)}
    plain, fast = inner = study.sweep(
        "cran",
        fixed=fixed,
        methods=methods,
        measure=lambda result: {
            "duals": result.metrics["first_dual_values"],
            "time": np.ptp(result.history.seconds),
        },
    )
    dual, conic = outer = study.sweep(
        "cran",
        fixed=fixed,
        methods={
            "Algorithm 3": {"method": "sca", "max_iterations": study.size(10, 40)},
            "SCA-IPM": {"method": "sca", "engine": "cvxpy", "max_iterations": study.size(2, 10)},
        },
        measure=lambda result: {"rates": list(result.history), "times": result.history.seconds},
    )
    optimum = min(plain["duals"] + fast["duals"])
    with study.figure(panels=2) as (left, right):
        for row in inner:
            excess = np.array(row["duals"]) / optimum - 1
            left.semilogy(np.where(excess > 1e-9, excess, np.nan), label=row["method"])
        for row in outer:
            right.semilogx(row["times"][1:], row["rates"][1:], ".-", label=row["method"])
        left.set(xlabel="inner iteration", ylabel="dual value's excess over its least", title="(a)")
        right.set(xlabel="seconds", ylabel=RATE, title="(b)")
        left.legend()
        right.legend()
    apart = abs(min(plain["duals"]) / min(fast["duals"]) - 1)
    study.claim(
        "Algorithms 1 and 2 reach the same value", f"They are {apart:.0e} apart", apart < 1e-5
    )
    share = fast["time"] / plain["time"]
    study.claim(
        "Algorithm 2 takes roughly half (we take at most 0.7) of the time of Algorithm 1",
        f"{share:.2f} of the time, in {len(fast['duals'])} iterations against "
        f"{len(plain['duals'])}",
        share <= 0.7,
    )
    ratios = [
        seconds / _time_to(dual, rate)
        for rate, seconds in zip(conic["rates"][1:], conic["times"][1:], strict=True)
    ]
    study.claim(
        "For the same accuracy SCA-IPM needs 5 to 18 times the time (we take at least 5)",
        f"{min(ratios):.0f} to {max(ratios):.0f} times, over its first {len(ratios)} iterates",
        min(ratios) >= 5,
    )


def _time_to(row: dict[str, Any], rate: float) -> float:
    return float(np.min(row["times"], where=np.array(row["rates"]) >= rate, initial=np.inf))
