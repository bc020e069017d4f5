"""Random models, and the dual method paired with the conic solver on (15) and (27)."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from cvxcache.core.comparison import Comparison, Instance, Reference
from cvxcache.core.fields import Array
from cvxcache.core.problem import Point
from cvxcache.families.cran.backhaul import BITS, PROXIMAL
from cvxcache.families.cran.channels import rayleigh
from cvxcache.families.cran.closed_form import Lagrangian
from cvxcache.families.cran.dual import solve_dual
from cvxcache.families.cran.model import Cran

SUMMARY = (
    "Maximise the mean over samples of Σ_g [R - ρ₁ΔR²/2r - ρ₂r‖ΔV‖²]{pull} from the iterate "
    "`cache0`, `beamformers0`, subject to {rate} ≤ h(V) at each station, and the budgets. V is "
    "`beamformers`, x `cache` over `file_size`, R `rates` (sample, cluster) in nats, r their mean "
    "at the iterate, ρ `proximal`, and h the bound of Proposition 1. Power and noise are 1."
)


def draw(rng: np.random.Generator, size: int) -> Cran:
    """Return a small model, often with several files, a twin station, no budget or few antennas."""
    model = _single_file(rng, size)
    if rng.random() < 0.7:
        return model
    return replace(model, popularity=rng.dirichlet(np.ones(2), model.stations.size), tuples=2)


def _single_file(rng: np.random.Generator, size: int) -> Cran:
    stations = rng.integers(1, 4, rng.integers(1, 3 + (size > 10)))
    antennas = (int(rng.integers(1, 3)), int(rng.integers(1, 4 + size // 6)))
    gains = 10 ** rng.uniform(-0.5, 1.5, stations.sum())
    channels = rayleigh(gains, 1 + size // 10, antennas, rng)
    file_size = rng.choice([10.0, 20.0, 50.0], stations.size)
    budget = rng.uniform(0.05, 0.6) * np.min(stations * file_size)
    twist = rng.integers(6)
    if twist == 0:
        channels[:, -1] = channels[:, 0]
    elif twist == 1:
        channels[:, :, -1] = channels[:, :, 0]
    return Cran(
        channels=channels,
        stations=stations,
        file_size=file_size,
        cache_budget=0.0 if twist == 2 else budget,
        power=1.0,
        noise=np.ones(gains.size),
        gains=gains,
    )


def _instance(rng: np.random.Generator, size: int, floors: bool = False) -> Instance:
    model = _single_file(rng, size)
    point = model.start(rng if rng.random() < 0.5 else None)
    data = {
        key: getattr(model, key) for key in ("channels", "stations", "file_size", "cache_budget")
    }
    if floors:
        shares = rng.choice([0, 0.9, 0.999], model.stations.size)
        data["min_cluster_rate"] = shares * model.cluster_rates(point)
    iterate = {f"{name}0": value for name, value in point.items()}
    return data | iterate | {"proximal": PROXIMAL * 10 ** rng.uniform(-0.5, 0.5, 3)}


def _unpack(instance: Instance) -> tuple[Cran, Point]:
    keys = ("channels", "stations", "file_size", "cache_budget")
    noise = np.ones(instance["channels"].shape[1])
    data = {key: instance[key] for key in keys}
    model = Cran(**data, power=1.0, noise=noise, min_cluster_rate=instance.get("min_cluster_rate"))
    return model, {"cache": instance["cache0"], "beamformers": instance["beamformers0"]}


def _dual(free: bool, momentum: bool, /, **instance: Any) -> Point:
    lagrangian = Lagrangian(*_unpack(instance), instance["proximal"], 1.0, free=free)
    answer = solve_dual(lagrangian, momentum=momentum, tolerance=1e-7)
    return {**answer.point, "rates": answer.rates}


def _conic(free: bool, instance: Instance, solver: str) -> Reference:
    from cvxcache.families.cran.convex import Delivery, Proximal

    model, point = _unpack(instance)
    subproblem = (Proximal if free else Delivery)(model, proximal=instance["proximal"]).at(point)
    solution = subproblem.solve(solver=solver, fall_back=False)
    rates = np.asarray(subproblem.rates.value) / BITS
    return Reference({**solution.point, "rates": rates}, solution.accurate)


def _objective(instance: Instance, answer: Point) -> float:
    model, point = _unpack(instance)
    before = model.rates(point) / BITS
    first, second, third = instance["proximal"] * before.mean() ** np.array([-1, 1, 1])
    total = np.sum(answer["rates"] - first / 2 * (answer["rates"] - before) ** 2)
    total -= second * np.sum(abs(answer["beamformers"] - point["beamformers"]) ** 2)
    shift = (answer["cache"] - point["cache"]) / model.capacity
    return float(total / len(before) - third / 2 * np.sum(shift**2))


def _violation(free: bool, instance: Instance, answer: Point) -> float:
    model, point = _unpack(instance)
    before = model.rates(point) / BITS
    typical, worst = before.mean(), max(model.violations(answer).values())
    if model.min_cluster_rate is not None:
        worst = max(
            worst, np.max(model.min_cluster_rate / BITS - answer["rates"].mean(0)) / typical
        )
    old, new = point["cache"] / model.capacity, answer["cache"] / model.capacity
    for t, k in np.ndindex(model.channels.shape[:2]):
        g = int(model.cluster_of[k])
        rate, shift = answer["rates"][t, g], new[k] - old[k]
        need = (1 - old[k]) * rate - before[t, g] * shift
        if free:
            need += (typical * shift**2 + (rate - before[t, g]) ** 2 / typical) / 2
        bound = _mse_bound(
            model.channels[t, k], point["beamformers"][t], answer["beamformers"][t], g
        )
        worst = max(worst, float(need - bound) / typical, 0.0 if free else float(abs(shift)))
    return float(worst)


def _mse_bound(channel: Array, old: Array, new: Array, cluster: int) -> float:
    """Return (A.10) with (A.11), as printed."""

    def covariance(beamformers: Array) -> Array:
        heard = np.hstack(list(channel @ beamformers))
        return np.asarray(heard @ heard.conj().T + np.eye(len(channel)))

    receiver = np.linalg.solve(covariance(old), channel @ old[cluster]).conj().T
    identity = np.eye(len(receiver))
    weight = np.linalg.inv(identity - receiver @ channel @ old[cluster])
    cross = receiver @ channel @ new[cluster]
    error = receiver @ covariance(new) @ receiver.conj().T - cross - cross.conj().T + identity
    return float(np.linalg.slogdet(weight)[1] + len(weight) - np.trace(weight @ error).real)


def comparisons() -> list[Comparison]:
    """Return Algorithms 2 and 1 on (15), and Algorithm 2 with floors and on (27) with (14)."""
    joint = SUMMARY.format(pull=" - ρ₃r‖Δx‖²/2", rate="(1 - x₀)R - R₀Δx + (rΔx² + ΔR²/r)/2")
    fixed = SUMMARY.format(pull=" at Δx = 0", rate="(1 - x₀)R")
    floored = joint + " Each cluster's mean R, in bits, is at least `min_cluster_rate`."
    rows = [
        ("cran/dual", joint, "Li (15), Algorithm 2", True, True),
        ("cran/dual-plain", joint, "Li (15), Algorithm 1", True, False),
        ("cran/dual-floors", floored, "Li (15) with floors, Algorithm 2", True, True),
        ("cran/delivery", fixed, "Li (27) with (14), Algorithm 2", False, True),
    ]
    return [
        Comparison(
            name=name,
            summary=summary,
            source=source,
            sense="max",
            draw=partial(_instance, floors=summary is floored),
            closed_form=partial(_dual, free, momentum),
            reference=partial(_conic, free),
            objective=_objective,
            violation=partial(_violation, free),
            tolerance=1e-5,
        )
        for name, summary, source, free, momentum in rows
    ]
