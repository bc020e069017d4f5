"""Each closed form beside its CVXPY reference, and random whole models."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import networkx as nx
import numpy as np
from scipy import sparse

from cvxcache.core.comparison import Comparison, Instance, Reference
from cvxcache.core.fields import Array
from cvxcache.core.problem import Point
from cvxcache.families.multihop.closed_form.caching import relaxed_caching
from cvxcache.families.multihop.closed_form.powers import best_powers
from cvxcache.families.multihop.model import Multihop
from cvxcache.families.multihop.model.graph import Graph
from cvxcache.families.multihop.model.paths import Paths
from cvxcache.families.multihop.model.radio import PowerControl, Radio


def draw_multihop(rng: np.random.Generator, size: int) -> Multihop:
    """Draw a tree of stations with a few more links. Some links are wires, and some caches 0."""
    stations, items = 1 + min(size // 2, 6), 2 + size // 2
    wires = rng.choice([0.0, 0.3, 0.3, 1.0])
    graph: Graph = nx.Graph()
    graph.add_node("origin", source=True)
    for k in range(stations):
        cache, power = rng.choice([0, 1, 1, 2]), 10 ** rng.uniform(0, 2)
        graph.add_node(f"s{k}", position=rng.uniform(-3, 3, 2), cache=cache, power=power)
        for other in rng.integers(k, size=2) if k else ():
            delay = rng.integers(4) if rng.random() < wires else None
            graph.add_edge(f"s{k}", f"s{other}", delay=delay)
    graph.add_edge("origin", "s0", delay=10 ** rng.uniform(-1, 1.5))
    if rng.random() < 0.5:
        graph.nodes[f"s{stations - 1}"]["source"] = [f"f{k}" for k in range(0, items, 2)]
    for k in range(1 + size):
        graph.add_node(f"u{k}", position=rng.uniform(-4, 4, 2), cache=int(rng.random() < 0.1))
        graph.add_edge(f"u{k}", f"s{rng.integers(stations)}", delay=1 if wires == 1 else None)
    rates = rng.uniform(0.1, 1, 2 * size + 1) if rng.random() < 0.5 else np.ones(2 * size + 1)
    requests = [
        {"item": f"f{rng.integers(items)}", "rate": rate, "user": f"u{rng.integers(1 + size)}"}
        for rate in rates
    ]
    return Multihop(graph=graph, requests=requests, noise=10 ** rng.uniform(-3, 2))


def comparisons() -> Sequence[Comparison]:
    """Return the power step and the caching step without sizes and with."""
    powers, caching = (
        Comparison(
            name="multihop/powers",
            summary="Find `powers` (link) ≥ 0 of least Σ traffic / log2(1 + SINR), within each "
            "transmitter's `budget`. Link l is sent by transmitter `sender[l]`, from 0; "
            "`gain[l, j]` is from transmitter j to its receiver, whose noise is `noise[l]`.",
            source="Malak et al., Algorithm 1, line 5",
            sense="min",
            draw=_draw_powers,
            closed_form=_newton,
            reference=_conic_powers,
            objective=_delay,
            violation=_overspent,
            tolerance=1e-5,
            smaller=_fewer_links,
        ),
        Comparison(
            name="multihop/caching",
            summary="Find `held` (slot) in [0, 1] of least weights · max(0, 1 - cover @ held), "
            "where the slots of cache v, `node` = v from 0, sum to at most `capacity[v]`.",
            source="Malak et al., Algorithm 1, line 4",
            sense="min",
            draw=_draw_caching,
            closed_form=_screened,
            reference=_conic_caching,
            objective=lambda i, p: float(i["weights"] @ np.maximum(1 - i["cover"] @ p["held"], 0)),
            violation=_overfull,
            floor=1.0,
            smaller=_fewer_stretches,
        ),
    )
    summary = caching.summary + " Each slot counts in that sum times its `size`."
    sized = replace(caching, name="multihop/sized-caching", summary=summary, draw=_draw_sized)
    return powers, caching, sized


def _draw_powers(rng: np.random.Generator, size: int) -> Instance:
    """Draw links from -50 to 50 dB of SNR, some of them idle."""
    count = min(1 + size // 4, 5)
    sender = np.sort(np.append(np.arange(count), rng.integers(count, size=size // 2)))
    gain = 10 ** rng.uniform(-4, -0.5, (sender.size, count)) * (
        rng.random((sender.size, count)) < 0.9
    )
    gain[np.arange(sender.size), sender] = 10 ** rng.uniform(-2, 0, sender.size)
    traffic = rng.uniform(0.1, 3, sender.size)
    if rng.random() < 0.5:
        traffic[1:] *= rng.random(sender.size - 1) < 0.6
    noise = np.full(sender.size, 10 ** rng.uniform(-5, 5))
    budget = 10 ** rng.uniform(0, 2, count)
    return {"gain": gain, "sender": sender, "noise": noise, "budget": budget, "traffic": traffic}


def _control(gain: Any, sender: Any, noise: Any, budget: Any, traffic: Any) -> PowerControl:
    radio = Radio(gain=gain, sender=np.asarray(sender, dtype=int), noise=noise, budget=budget)
    return PowerControl(radio, traffic)


def _newton(**instance: Any) -> Point:
    control = _control(**instance)
    return {"powers": best_powers(control.radio, control.traffic, control.start()["powers"])}


def _conic_powers(instance: Instance, solver: str) -> Reference:
    from cvxcache.core.run import Run
    from cvxcache.families.multihop.methods.steps import conic_powers

    control = _control(**instance)
    run = Run(problem=control, engine="cvxpy", solver=solver)
    powers = conic_powers(control, run, control.start()["powers"])
    alone = set(run.solver_counts) == {solver.upper()}
    return Reference({"powers": powers}, alone and run.status == "converged")


def _delay(instance: Instance, point: Point) -> float:
    powers, gain = point["powers"], instance["gain"][:, np.asarray(instance["sender"], dtype=int)]
    heard, busy = gain * powers, instance["traffic"] > 0
    signal = np.diag(heard)
    sinr = signal / (instance["noise"] + (heard - np.diag(signal)).sum(axis=1))
    if np.any(sinr[busy] <= 0):
        return np.inf
    return float(np.log(2) * instance["traffic"][busy] @ (1 / np.log1p(sinr[busy])))


def _overspent(instance: Instance, point: Point) -> float:
    sender, budget = np.asarray(instance["sender"], dtype=int), instance["budget"]
    shares = point["powers"] / budget[sender]
    return float(max(0, -shares.min(), np.bincount(sender, shares).max() - 1))


def _fewer_links(instance: Instance) -> Iterator[Instance]:
    count = instance["traffic"].size
    for link in range(count if count > 1 else 0):
        kept = np.arange(count) != link
        radio = _control(**instance).radio.part(kept)
        fields = {key: getattr(radio, key) for key in ("gain", "sender", "noise", "budget")}
        yield fields | {"traffic": instance["traffic"][kept]}


def _draw_caching(rng: np.random.Generator, size: int) -> Instance:
    """Draw stretches of one item over any caches, so that optima can be fractional or tied."""
    nodes, items, count = 2 + size // 6, 2 + size // 3, 3 * size
    node, item = np.divmod(np.arange(nodes * items), items)
    passed = rng.random((count, nodes)) < 0.6
    cover = passed[:, node] & (rng.integers(items, size=count)[:, None] == item)
    weights = rng.uniform(0, 3, count) if rng.random() < 0.5 else rng.integers(3, size=count)
    capacity = rng.choice([0, 1, 1, 1, 2, items], nodes)
    capacity[0] = 1
    return {"cover": 1.0 * cover, "weights": 1.0 * weights, "node": node, "capacity": capacity}


def _draw_sized(rng: np.random.Generator, size: int) -> Instance:
    instance = _draw_caching(rng, size)
    return {**instance, "size": rng.choice([0.1, 0.4, 0.7, 1.0], instance["node"].size)}


def _paths(cover: Array, node: Array, capacity: Array, size: Array | None = None) -> Paths:
    """Return paths with one link for each row of `cover`, and a chain of stretches behind it."""
    node, (row, slot) = np.asarray(node, dtype=int), np.nonzero(cover)
    depth = np.arange(row.size) - np.searchsorted(row, row)
    order = np.argsort(depth, kind="stable")
    stretch, last = np.argsort(order) + 1, np.zeros(len(cover), dtype=int)
    np.maximum.at(last, row, stretch)
    places, shape = (np.arange(last.size), last), (last.size, row.size + 1)
    return Paths(
        parent=np.where(depth > 0, np.roll(stretch, 1), 0)[order],
        slot=slot[order],
        levels=1 + np.append(0, np.cumsum(np.bincount(depth))),
        rates=sparse.csr_array((np.ones(last.size), places), shape=shape),
        node=node,
        item=np.arange(node.size),
        size=np.ones(node.size) if size is None else size,
        capacity=np.asarray(capacity, dtype=float),
        rows=sparse.csr_array((0, node.size)),
    )


def _screened(
    cover: Array, weights: Array, node: Array, capacity: Array, size: Array | None = None
) -> Point:
    paths = _paths(cover, node, capacity, size)
    return {"held": relaxed_caching(paths, paths.weights(weights)).held}


def _conic_caching(instance: Instance, solver: str) -> Reference:
    import cvxpy as cp

    from cvxcache.core import conic
    from cvxcache.families.multihop.convex.caching import caching_program

    paths = _paths(instance["cover"], instance["node"], instance["capacity"], instance.get("size"))
    held = cp.Variable(paths.node.size, nonneg=True)
    stored = (np.flatnonzero(paths.capacity)[:, None] == paths.node) * paths.size @ held
    delay, constraints = caching_program(paths, paths.weights(instance["weights"]), held, stored)
    limit = 1.0 * (paths.capacity[paths.node] > 0)
    program = cp.Problem(cp.Minimize(delay), [*constraints.values(), held <= limit])
    report = conic.solve(program, conic.solver_name(solver), fall_back=False)
    return Reference({"held": np.clip(np.asarray(held.value), 0, limit)}, report.accurate)


def _overfull(instance: Instance, point: Point) -> float:
    held, capacity = point["held"], instance["capacity"]
    stored = np.bincount(
        np.asarray(instance["node"], dtype=int), held * instance.get("size", 1), capacity.size
    )
    excess = (stored - capacity) / np.maximum(capacity, 1)
    return float(max(0, -held.min(), held.max() - 1, excess.max()))


def _fewer_stretches(instance: Instance) -> Iterator[Instance]:
    count = instance["weights"].size
    for row in range(count if count > 1 else 0):
        yield {**instance, **{k: np.delete(instance[k], row, axis=0) for k in ("cover", "weights")}}
