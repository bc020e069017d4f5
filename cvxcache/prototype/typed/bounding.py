"""Which relaxation suits a typed problem, what it costs, and the points that it leads to."""

import math
from collections.abc import Iterator
from typing import Literal

import numpy as np

from cvxcache.core.errors import InputError
from cvxcache.prototype.relaxation.logarithms import Logarithmic, in_logarithms
from cvxcache.prototype.relaxation.proof import Proof, Prover
from cvxcache.prototype.relaxation.ranges import bent, narrowed, wanted
from cvxcache.prototype.relaxation.recovery import Moments, candidates
from cvxcache.prototype.relaxation.restating import Restated, eliminated, squared
from cvxcache.prototype.relaxation.semidefinite import groups, quadratic
from cvxcache.prototype.symbolic import operations as op
from cvxcache.prototype.symbolic.formulas import brief
from cvxcache.prototype.symbolic.scaling import State
from cvxcache.prototype.typed.statement import Statement

Kind = Literal["semidefinite", "envelopes", "box"]

CLOSED = 1e-5
"""The relative gap at which a point counts as the global optimum."""

_BESIDE_ENVELOPES = 24
"""Where other terms need envelopes anyway, a matrix beyond this order is not worth its cost."""


def prover_of(
    problem: Statement,
    state: State,
    kind: Kind | None = None,
    *,
    largest: float = math.inf,
    deadline: float = math.inf,
) -> Prover:
    """Return the prover of a kind. By default it lifts, if that pays and is within `largest`.

    `largest` is the order of one matrix that would cost as much as all of them.
    """
    if kind == "box" and not problem.program.layout.whole.any():
        raise InputError(
            "kind: 'box' relaxes boolean and integer variables, and there are none; "
            "choose 'envelopes' or 'semidefinite'"
        )
    if (
        kind is None
        and problem.geometric
        and not problem.convex
        and (logs := in_logarithms(problem.program))
    ):
        return Logarithmic(state, *logs, deadline=deadline)
    if kind == "semidefinite" or (kind is None and not problem.convex):
        restated, length = squared(eliminated(problem.program))
        program = narrowed(restated)
        sides = wanted(program, both_forms=False)
        members = groups(program, sides)[0]
        others = [(node, bent(node, sides) & ~quadratic(program, node)) for node in program.nodes]
        terms = [program.sources[node.sources[k][0]] for node, k in others if k.any()]
        if kind == "semidefinite" and not members:
            found = f"{brief(terms[0], 100)} is not quadratic" if terms else "there is none"
            raise InputError(
                f"kind: 'semidefinite' needs a quadratic term that is not convex, and {found}; "
                "choose 'envelopes', or leave the kind out"
            )
        squares = any(
            (bent(node, sides) & quadratic(program, node)).any()
            for node in program.nodes
            if not isinstance(node.operation, op.Product)
        )
        order = float(np.linalg.norm([len(x) for x in members], 6)) if members else math.inf
        limit = min(largest, _BESIDE_ENVELOPES) if terms else largest
        affordable = 0 < len(members) <= 4 * largest and order <= limit
        if kind is not None or (affordable and (squares or not terms)):
            if restated is problem.program:
                return Prover(state, lift=True, convex=False, deadline=deadline)
            return Restated(state, restated, length, deadline=deadline)
    return Prover(state, lift=False, convex=problem.convex, deadline=deadline)


def gap_of(point: State, bound: float) -> float:
    """Return how far a point is above a bound, beside its objective unless that is all but 0."""
    return (point.value - bound) / max(abs(point.value), 1e-2 * point.yardstick)


def moments_of(proof: Proof) -> list[Moments]:
    """Return the solution of each matrix."""
    partner, values = proof.relaxed.program.layout.partner, proof.values
    return [] if values is None else [Moments(x, values, partner) for x in proof.relaxed.blocks]


def ways_back(
    problem: Statement, prover: Prover, proof: Proof, rng: np.random.Generator, draws: int
) -> Iterator[tuple[str, State]]:
    """Yield the points that a solution suggests, each with the way that it was made."""
    if proof.values is not None and not proof.failed:
        x = prover.coordinates(proof.values)
        yield from candidates(problem.program, x, moments_of(proof), rng, draws)
