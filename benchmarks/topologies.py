"""`multihop` on large sparse topologies. Run with `python -m benchmarks.topologies`."""

import json
import subprocess
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time
from typing import Any

import networkx as nx
import numpy as np
from scipy.spatial import Delaunay

import cvxcache as cc
from benchmarks.harness import T, Target, report, timed


def sparse_network(folder: Path, nodes: int, files: int = 1000) -> dict[str, Any]:
    """Write a planar network with 1.19 links a node, as the Topology Zoo's Kdl has.

    Return its scenario, with the default caches and demand.
    """
    rng = np.random.default_rng(0)
    places = rng.random((nodes, 2))
    corners = Delaunay(places).simplices
    ends = np.unique(np.sort([corners.ravel(), np.roll(corners, 1, 1).ravel()], axis=0), axis=1).T
    lengths = np.linalg.norm(places[ends[:, 0]] - places[ends[:, 1]], axis=1)
    planar: nx.Graph[int] = nx.Graph()
    planar.add_weighted_edges_from(zip(*ends.T.tolist(), lengths.tolist(), strict=True))
    graph = nx.minimum_spanning_tree(planar)
    spare = [edge for edge in planar.edges(data=True) if not graph.has_edge(*edge[:2])]
    graph.add_edges_from(spare[k] for k in rng.choice(len(spare), nodes * 19 // 100, replace=False))
    nx.write_weighted_edgelist(graph, path := folder / f"sparse{nodes}.txt")
    return {
        "problem": "multihop",
        "topology": {"file": str(path)},
        "popularity": {"zipf": 0.8, "files": files},
    }


def cpu(work: Callable[[], T]) -> tuple[T, float]:
    """Return what `work` returns, and the processor time that it took."""
    began = process_time()
    return work(), process_time() - began


def like_kdl(folder: Path) -> Iterator[Target]:
    """`best` on 754 nodes: as it is, with an added constraint, and with sizes."""
    scenario = sparse_network(folder, 754, files=100)
    problem = cc.load(scenario)
    assert isinstance(problem, cc.Multihop)
    result, seconds = cpu(lambda: cc.solve(problem))
    size = f"{len(problem.requests):,} requests, delay {result.objective:.6g}"
    yield Target("754 nodes: seconds of best", seconds, detail=size)
    yield Target("754 nodes: its proven gap", result.gap or 0.0, most=2e-3)

    copies = {"copies": lambda v: np.ones(len(problem.nodes)) @ v["cached"] <= 40}
    limited, slower = cpu(lambda: cc.solve(cc.extend(problem, constraints=copies)))
    detail = f"delay {limited.objective:.6g}, in {slower / seconds:.2g} times the time"
    yield Target("at most 40 copies of an item: gap", limited.gap or 0.0, most=1e-2, detail=detail)

    scenario["popularity"] |= {"size": (1 + np.arange(100) % 7).tolist(), "size_unit": "MB"}
    scenario["topology"]["cache"] = "8 MB"
    sized, slower = cpu(lambda: cc.solve(cc.load(scenario)))
    detail = f"delay {sized.objective:.6g}, in {slower / seconds:.2g} times the time"
    yield Target("items of 1 to 7 MB in caches of 8 MB: gap", sized.gap or 0.0, detail=detail)


def loading(folder: Path) -> Iterator[Target]:
    """Loads of 40,000 nodes, against NetworkX finding the paths from ten of the sources."""
    scenario, costs = sparse_network(folder, 40_000, files=100), []
    for requests in (1, 2_000, 8_000):
        problem, seconds = cpu(partial(cc.load, scenario | {"demand": {"requests": requests}}))
        assert isinstance(problem, cc.Multihop)
        costs.append((seconds, sum(len(request["path"]) - 1 for request in problem.requests)))
    (base, _), (short, few), (long, many) = costs
    detail = (
        f"{base:.2g} s for the graph; {short:.2g} s with {few:,} hops, {long:.2g} s with {many:,}"
    )
    growth = (long - base) / many / ((short - base) / few)
    yield Target(
        "40,000 nodes: load time a hop, at 4 times the hops", growth, most=1.3, detail=detail
    )
    search = partial(nx.single_source_dijkstra_path, problem.graph, weight="delay")
    _, ten = cpu(lambda: [len(search(node)) for node in problem.nodes[:10]])
    yield Target("NetworkX's paths from its 100 sources / the whole load", 10 * ten / long)


def time_limits(folder: Path) -> Iterator[Target]:
    """Whole commands, from the start of the interpreter to its end."""
    network = folder / "network.toml"
    file = sparse_network(folder, 754)["topology"]["file"]
    network.write_text(
        f'problem = "multihop"\ntopology = {{ file = {json.dumps(file)} }}\n'
        "popularity = { zipf = 0.8, files = 100 }\n"
    )
    for name, arguments in {
        "multihop, 754 nodes": [network],
        "cran, 2,000 samples": ["cran", "--set", "channels.samples=2000"],
    }.items():
        command = [sys.executable, "-m", "cvxcache", "solve", *arguments, "--time-limit", "5"]
        done, seconds = timed(partial(subprocess.run, command, capture_output=True), repeats=1)
        assert b"objective" in done.stdout, done.stderr
        yield Target(f"{name}: seconds of a command limited to 5", seconds, most=6)


def targets() -> Iterator[Target]:
    """Measure each part."""
    with TemporaryDirectory() as folder:
        for part in (like_kdl, loading, time_limits):
            yield from part(Path(folder))


if __name__ == "__main__":
    raise SystemExit(report(targets()))
