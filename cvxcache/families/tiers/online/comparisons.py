"""Random online models, and Lemma 3 beside its CVXPY reference."""

import numpy as np

from cvxcache.core.comparison import Comparison, Instance, Reference
from cvxcache.core.problem import Point
from cvxcache.families.tiers.comparisons import draw_multitier
from cvxcache.families.tiers.model import MultiTier
from cvxcache.families.tiers.online.closed_form import maximise_slot
from cvxcache.families.tiers.online.model import Online

_SLOT_KEYS = ("iterate", "demand", "memory")


def draw_online(rng: np.random.Generator, size: int) -> Online:
    """Return a model with `size` files and a few slots, some of them empty."""
    return Online(
        **draw_multitier(rng, size).to_data(),
        users=int(rng.choice([1, 5, 200])),
        activity=rng.uniform(0.2, 1),
        slots=int(rng.integers(1, 6)),
        seed=int(rng.integers(1000)),
    )


def comparisons() -> list[Comparison]:
    """Return the closed form of `online`."""
    return [
        Comparison(
            name="online/slot",
            summary="the placement that maximises (30) at `iterate`, with ρ·ξ as `demand` and "
            "(1 - ρ)·f as `memory`",
            source="Ye (30), (33)",
            sense="max",
            draw=_draw_slot,
            closed_form=lambda **i: {
                "placement": maximise_slot(_model(i), *(i[k] for k in _SLOT_KEYS))
            },
            reference=_reference,
            objective=_objective,
            violation=lambda i, point: max(_model(i).violations(point).values()),
            floor=0.01,
        )
    ]


def _draw_slot(rng: np.random.Generator, size: int) -> Instance:
    model, weight = draw_multitier(rng, size), rng.choice([1, rng.uniform(0.01, 1)])
    now, past = (rng.multinomial(n, model.popularity) / n for n in rng.integers(1, 3 * size, 2))
    return {key: value for key, value in model.to_data().items() if value is not None} | {
        "iterate": model.start(rng)["placement"],
        "demand": weight * now,
        "memory": (1 - weight) * past * model.success.gradient(model.start(rng)["placement"]),
    }


def _model(instance: Instance) -> MultiTier:
    return MultiTier(**{key: value for key, value in instance.items() if key not in _SLOT_KEYS})


def _reference(instance: Instance, solver: str) -> Reference:
    from cvxcache.families.tiers.online.convex import SlotSurrogate

    slot = SlotSurrogate(_model(instance), parametrised=False)
    slot.demand, slot.memory = instance["demand"], instance["memory"]
    solution = slot.at({"placement": instance["iterate"]}).solve(solver=solver, fall_back=False)
    return Reference(solution.point, solution.accurate)


def _objective(instance: Instance, point: Point) -> float:
    """Return (30), summed over the tiers, with the other tiers' terms differentiated directly."""
    success, iterate = _model(instance).success, instance["iterate"]
    total = float(np.vdot(instance["memory"], point["placement"] - iterate))
    for m, moves in enumerate(np.eye(len(iterate))):
        move = moves[:, None] * (point["placement"] - iterate)
        parts = success.by_tier(iterate + 1e-30j * move).imag / 1e-30  # a complex step is exact
        parts[m] = success.by_tier(iterate + move)[m]
        total += float(np.sum(parts @ instance["demand"]))
    return total
