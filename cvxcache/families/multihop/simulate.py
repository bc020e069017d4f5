"""Monte Carlo of a design: draw requests, and walk each reply back over its path."""

import math
from collections import defaultdict
from functools import cache
from itertools import pairwise
from statistics import NormalDist

import numpy as np

from cvxcache.core.errors import InputError
from cvxcache.core.estimate import Estimate
from cvxcache.core.problem import Point
from cvxcache.families.multihop.model import Multihop


def simulate(
    problem: Multihop, point: Point, samples: int, rng: np.random.Generator, confidence: float
) -> list[Estimate]:
    """Estimate the total delay from the graph's data alone, without the model's matrices."""
    graph, design = problem.graph, problem.encode(point)
    stored = {node: set(items) for node, items in design["cached"].items()}
    sizes = (
        dict(zip(problem.catalogue, problem.storage.sizes, strict=True))
        if problem.delay_by_size
        else {}
    )
    sent: dict[str, dict[str, float]] = defaultdict(dict)
    for entry in design["powers"]:
        sent[entry["from"]][entry["to"]] = entry["power"]

    @cache
    def link_delay(sender: str, receiver: str) -> float:
        if "delay" in graph.edges[sender, receiver]:
            return float(graph.edges[sender, receiver]["delay"])
        signal, rest = 0.0, graph.nodes[receiver].get("noise", problem.noise)
        for node in sent.keys() - {receiver}:
            distance = math.dist(graph.nodes[node]["position"], graph.nodes[receiver]["position"])
            for target, power in sent[node].items():
                heard = power / max(distance, 1.0) ** problem.path_loss_exponent
                if (node, target) == (sender, receiver):
                    signal = heard
                else:
                    rest += heard
        return math.log(2) / math.log1p(signal / rest)

    def reply_delay(item: str, path: tuple[str, ...]) -> float:
        server = next((k for k, node in enumerate(path) if item in stored.get(node, ())), len(path))
        return sizes.get(item, 1.0) * sum(
            link_delay(sender, receiver) for receiver, sender in pairwise(path[: server + 1])
        )

    rates = np.array([request["rate"] for request in problem.requests])
    if not rates.any():
        raise InputError("requests: every rate is 0, so there is nothing to simulate")
    shares = rng.multinomial(samples, rates / rates.sum()) / samples
    delays = rates.sum() * np.array(
        [reply_delay(r["item"], r["path"]) if r["rate"] else 0.0 for r in problem.requests]
    )
    mean = float(shares @ delays)
    error = math.sqrt(shares @ (delays - mean) ** 2 / (samples - 1))
    half = -NormalDist().inv_cdf((1 - confidence) / 2) * error + 1e-9 * mean
    predicted = problem.objective(point)
    name = problem.quantity
    return [Estimate(name=name, mean=mean, low=mean - half, high=mean + half, predicted=predicted)]
