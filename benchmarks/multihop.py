"""Memory and speed of `multihop` on a wired backbone. Run with `python -m benchmarks.multihop`."""

from collections.abc import Iterator
from time import perf_counter

import networkx as nx
import numpy as np
from scipy.spatial import Delaunay

import cvxcache as cc
from benchmarks.harness import Target, isolated, report, timed
from cvxcache.blocks.popularity import zipf

NODES, ITEMS, REQUESTS, CACHE = 200, 1000, 10_000, 10


def backbone() -> "cc.Multihop":
    """Return a planar network with 1.5 links a node, one source an item, and distinct requests."""
    rng = np.random.default_rng(0)
    places = rng.random((NODES, 2))
    planar: nx.Graph[int] = nx.Graph()
    for corners in Delaunay(places).simplices.tolist():
        for a, b in zip(corners, np.roll(corners, 1).tolist(), strict=True):
            planar.add_edge(a, b, delay=np.linalg.norm(places[a] - places[b]))
    graph = nx.minimum_spanning_tree(planar, weight="delay")
    spare = [edge for edge in planar.edges(data=True) if not graph.has_edge(*edge[:2])]
    graph.add_edges_from(spare[k] for k in rng.choice(len(spare), NODES // 2, replace=False))
    hosts = rng.integers(NODES, size=ITEMS)
    for node in graph:
        graph.nodes[node].update(cache=CACHE, source=np.flatnonzero(hosts == node))
    chances = np.repeat(zipf(0.8, ITEMS), NODES) / NODES
    pairs = rng.choice(chances.size, REQUESTS, replace=False, p=chances)
    requests = [
        {"item": pair // NODES, "user": pair % NODES, "rate": rng.uniform(0.5, 1.5)}
        for pair in pairs
    ]
    return cc.Multihop(graph=graph, requests=requests, items=range(ITEMS))


def linear_program() -> tuple[float, float, float]:
    """Return the seconds to build the LP (routing and compiling included) and to solve it."""
    import cvxpy  # noqa: F401  (loading it is no part of building)

    began = perf_counter()
    program = cc.subproblem(backbone(), "caching")
    value = program.solve().objective
    solving = program.problem.solver_stats.solve_time
    return perf_counter() - began - solving, solving, value


def certified() -> tuple[float, float, float]:
    """Return the seconds, objective and gap of `best`."""
    result, seconds = timed(lambda: cc.solve(backbone()), repeats=1)
    assert result.gap is not None
    return seconds, result.objective, result.gap


def targets() -> Iterator[Target]:
    size = f"{NODES} nodes, {ITEMS:,} items, {REQUESTS:,} requests"
    (building, solving, relaxed), peak = isolated(linear_program)
    yield Target("multihop: peak GB of the CVXPY LP", peak, most=2, detail=size)
    detail = f"{building:.2g} s against {solving:.3g} s in HiGHS"
    yield Target(
        "multihop: building the LP / solving it", building / solving, most=1, detail=detail
    )
    (seconds, objective, gap), peak = isolated(certified)
    yield Target("multihop: peak GB of best", peak, most=2, detail=size)
    yield Target("multihop: its proven gap", gap, detail=f"{objective:.8g}; LP {relaxed:.8g}")
    speed = (building + solving) / seconds
    yield Target("multihop: the CVXPY LP's time / that of best", speed, detail=f"{seconds:.3g} s")


if __name__ == "__main__":
    raise SystemExit(report(targets()))
