"""Random and degenerate instances, and each closed form beside CVXPY or a dense search."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from cvxcache.core.comparison import Comparison, Instance, Reference
from cvxcache.core.fields import Array
from cvxcache.core.problem import Point
from cvxcache.families.buffer import closed_form
from cvxcache.families.buffer.methods import builders
from cvxcache.families.buffer.model import Buffer
from cvxcache.families.buffer.search import search

_MODEL_KEYS = ("popularity", "sizes", "storage", "bandwidth", "buffer_delay", "fronthaul_cost")
_DELAY = "minimise Σ r·(fronthaul_cost/w + buffer_delay/(storage - placement·sizes))"
_MISSED = "r = (1 - placement)·(popularity·sizes)"


def draw_buffer(rng: np.random.Generator, size: int) -> Buffer:
    """Return a model with `size` files, in bits or megabits, and up to three picos.

    Popularities are unsorted, and often tied or zero. A store holds from a tenth of the smallest
    file to twice the catalogue, and sometimes exactly some whole files.
    """
    picos, unit = int(rng.integers(1, 4)), rng.choice([1.0, 1e6])
    weights = rng.lognormal(0, rng.uniform(0.1, 2), size)
    if rng.random() < 0.4:
        weights = np.ceil(weights / rng.choice([1, 100]))
    if rng.random() < 0.3:
        weights[1:] *= rng.random(size - 1) < 0.6
    sizes = unit * rng.lognormal(2, rng.choice([0, 0.5, 1.5]), size)
    kinds = [
        rng.uniform(0.05, 1, picos) * sizes.sum(),
        rng.uniform(0.1, 1, picos) * sizes.min(),
        rng.uniform(1, 2, picos) * sizes.sum(),
        rng.choice(np.cumsum(sizes), picos),
    ]
    return Buffer(
        popularity=rng.permutation(weights),
        sizes=sizes,
        storage=np.choose(rng.choice(4, picos, p=[0.65, 0.12, 0.1, 0.13]), kinds),
        bandwidth=unit * 10 ** rng.uniform(-0.5, 1.5),
        buffer_delay=10 ** rng.uniform(-2, 1) * (rng.random() < 0.93),
        fronthaul_cost=10 ** rng.uniform(-1.3, 0.3, picos),
    )


def comparisons() -> list[Comparison]:
    """Return the closed forms of `buffer`. Every answer has a `placement` and a `bandwidth`."""
    compare = partial(Comparison, sense="min", objective=_delay, smaller=_fewer_files)
    return [
        compare(
            name="buffer/bandwidth",
            summary=f"{_DELAY}, {_MISSED}, over bandwidth w with Σw ≤ bandwidth, at `placement`",
            source="Yang, Theorem 3",
            draw=partial(_draw, given=["placement"]),
            closed_form=lambda **i: {
                "bandwidth": closed_form.with_bandwidth(_model(i), i["placement"])["bandwidth"]
            },
            reference=partial(_conic, "bandwidth"),
            objective=lambda i, point: float(_model(i).delays(_whole(i, point))[0].sum()),
            violation=_violation,
        ),
        compare(
            name="buffer/placement",
            summary=f"{_DELAY}, {_MISSED}, w = allocation, with placement·sizes held at `cached`",
            source="Yang, Theorem 1",
            draw=partial(_draw, given=["allocation", "cached"]),
            closed_form=lambda **i: {"placement": _model(i).catalogue.fill(i["cached"])},
            reference=partial(_conic, "placement"),
            objective=_delay_at_fixed_buffer,
            violation=_violation,
        ),
        compare(
            name="buffer/split",
            summary=f"{_DELAY}, {_MISSED}, over placement, at w = allocation",
            source="Yang, Theorem 2",
            draw=partial(_draw, given=["allocation"]),
            closed_form=_split,
            reference=lambda i, solver: Reference(search(_model(i), bandwidth=i["allocation"])),
            violation=_violation,
            conic=False,
        ),
        compare(
            name="buffer/one-pico",
            summary=f"{_DELAY}, {_MISSED}, over w and placement[0], with placement[1:] = others",
            source="Yang, Theorem 5",
            draw=partial(_draw, given=["others"]),
            closed_form=_one_pico,
            reference=lambda i, solver: Reference(search(_model(i), others=i["others"])),
            violation=_violation,
            conic=False,
        ),
        compare(
            name="buffer/optimum",
            summary=f"{_DELAY}, {_MISSED}, over placement and bandwidth w with Σw ≤ bandwidth",
            source="Yang, Problem (20), by the clearing price",
            draw=partial(_draw, given=[]),
            closed_form=_optimum,
            reference=lambda i, solver: Reference(search(_model(i))),
            violation=_violation,
            conic=False,
        ),
    ]


def _draw(rng: np.random.Generator, size: int, given: list[str]) -> Instance:
    model = draw_buffer(rng, size)
    point = model.start(rng)
    whole = (model.storage >= model.sizes.sum()) & (rng.random(model.cost.size) < 0.7)
    placement = np.where(whole[:, None], 1.0, point["placement"])
    extras = {
        "placement": placement,
        "others": placement[1:],
        "allocation": point["bandwidth"],
        "cached": model.storage * rng.uniform(0, 0.95, model.cost.size),
    }
    return {key: getattr(model, key) for key in _MODEL_KEYS} | {key: extras[key] for key in given}


def _fewer_files(instance: Instance) -> Iterator[Instance]:
    by_file = instance.keys() & {"popularity", "sizes", "placement", "others"}
    for file in range(len(instance["sizes"])):
        if np.delete(instance["popularity"], file).any():
            yield {**instance, **{key: np.delete(instance[key], file, axis=-1) for key in by_file}}


def _model(instance: Instance) -> Buffer:
    return Buffer(**{key: instance[key] for key in _MODEL_KEYS})


def _whole(instance: Instance, answer: Point) -> Point:
    """Return an answer together with the variables that the instance holds fixed."""
    return {
        "placement": instance.get("placement", answer.get("placement")),
        "bandwidth": instance.get("allocation", answer.get("bandwidth")),
    }


def _delay(instance: Instance, answer: Point) -> float:
    return _model(instance).objective(_whole(instance, answer))


def _delay_at_fixed_buffer(instance: Instance, answer: Point) -> float:
    model = _model(instance)
    missed = model.missed(answer["placement"])
    fronthaul = model.fronthaul_delays(missed, instance["allocation"])
    return float(np.sum(fronthaul + model.buffer_delays(missed, instance["cached"])))


def _violation(instance: Instance, answer: Point) -> float:
    model, point = _model(instance), _whole(instance, answer)
    found = list(model.violations(point).values())
    if "cached" in instance:
        found += list((point["placement"] @ model.sizes - instance["cached"]) / model.storage)
    if "others" in instance:
        found.append(np.abs(point["placement"][1:] - instance["others"]).max(initial=0))
    return float(np.max(found))


def _split(*, allocation: Array, **data: Any) -> Point:
    model = _model(data)
    return {"placement": model.catalogue.fill(closed_form.cache_at_bandwidth(model, allocation))}


def _one_pico(*, others: Array, **data: Any) -> Point:
    model = _model(data)
    load = np.sqrt(model.cost[1:] * model.missed(others)).sum()
    row = model.catalogue.fill(np.array([closed_form.cache_of_pico(model, 0, load)]))
    return closed_form.with_bandwidth(model, np.vstack([row, others]))


def _optimum(**data: Any) -> Point:
    model = _model(data)
    cached = closed_form.cache_at_price(model, closed_form.clearing_price(model))
    return closed_form.with_bandwidth(model, model.catalogue.fill(cached))


def _conic(name: str, instance: Instance, solver: str) -> Reference:
    """Solve the builder `name`, which moves the variable of the same name."""
    model = _model(instance)
    usual = {**model.start(), "placement": model.spread(instance.get("cached", model.storage))}
    subproblem = builders()[name](model, parametrised=False).at(_whole(instance, usual))
    solution = subproblem.solve(solver=solver, fall_back=False)
    return Reference({name: solution.point[name]}, solution.accurate)
