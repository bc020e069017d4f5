"""What a relaxation must know first: each term's range, and on which sides it must be held."""

from dataclasses import dataclass, replace
from math import inf

import numpy as np

from cvxcache.core.fields import Array
from cvxcache.prototype.symbolic import operations as op
from cvxcache.prototype.symbolic.intervals import implied_ranges
from cvxcache.prototype.symbolic.linear import Linear
from cvxcache.prototype.symbolic.program import Condition, Node, Program

_MARGIN = 1e-12


@dataclass(frozen=True)
class Covered(op.Power):
    """A square that a further condition holds, so that nothing beneath it needs a rule.

    The condition stands for the best choice of the coordinates in `ball`.
    """

    ball: tuple[int, ...]
    curvature = 0


@np.errstate(all="ignore")
def narrowed(program: Program, cutoff: float = inf) -> Program:
    """Return the program with the ranges of its points whose objective is at most `cutoff`.

    Ranges that come out empty are not believed, as rounding alone can empty them.
    """
    goal, end = program.rows[np.array([program.objective])], len(program.rows)
    cuts = [goal - cutoff] if cutoff < inf else []
    cut = Condition("cutoff", "<=", slice(end, end + len(cuts)), (len(cuts),))
    low, high = implied_ranges(
        replace(
            program,
            rows=Linear.stack([program.rows, *cuts]),
            conditions=(*program.conditions, cut),
        )
    )
    return replace(program, low=low, high=high) if (low <= high).all() else program


@np.errstate(all="ignore")
def argument_ranges(program: Program, node: Node) -> tuple[Array, Array]:
    """Return the range of each of a node's rows, given its domain and its outputs' ranges."""
    low, high = (x[node.rows].copy() for x in program.ranges)
    if first := node.operation.preimage(program.low[node.out, None], program.high[node.out, None]):
        least, most = node.split(low)[0], node.split(high)[0]
        least[:] = np.fmin(np.fmax(least, first[0] - _MARGIN * np.abs(first[0])), most)
        most[:] = np.fmax(np.fmin(most, first[1] + _MARGIN * np.abs(first[1])), least)
    for k in node.operation.positive:
        for ends in (low, high):
            node.split(ends)[k][:] = np.maximum(node.split(ends)[k], 0)
    return low, high


def wanted(program: Program, *, both_forms: bool) -> Array:
    """Return by tape entry whether it must be kept from falling (row 0), and from rising (row 1).

    A minimised term must only be kept from falling below its true value. With `both_forms`, a
    quantity that is written in two ways is held by each, where the first has a finite range.
    """
    sides, top = np.zeros((2, program.size), dtype=bool), program.top

    def mark(form: Linear, falling: Array, rising: Array) -> None:
        turned = form.values < 0
        for side, rows in enumerate((falling, rising)):
            used = rows[form.rows]
            sides[turned[used] ^ side, form.columns[used]] = True

    both = np.zeros(len(top), dtype=bool)
    both[np.concatenate([program.where("=="), program.where("psd")]) - program.objective] = True
    mark(top, np.ones(len(top), dtype=bool), both)
    for node in reversed(program.nodes):
        low, high = (x[node.rows] for x in program.ranges)
        signs = np.where(low >= 0, 1, np.where(high <= 0, -1, 0))
        slope = np.zeros(len(signs))
        for part, direction in zip(
            node.split(slope), _directions(node.operation, node.split(signs)), strict=True
        ):
            part[:] = direction
        falling, rising = np.repeat(sides[:, node.out], sum(node.widths), axis=1)
        used = np.full(len(slope), not isinstance(node.operation, Covered))
        if isinstance(node.operation, op.Same):
            used[::2] = both_forms & np.isfinite(high - low)[::2]
        domain = np.zeros(len(slope), dtype=bool)
        for k in node.operation.positive:
            node.split(domain)[k][:] = node.split(low)[k] < 0
        mark(
            node.form,
            used & (falling & (slope >= 0) | rising & (slope <= 0)),
            used & (rising & (slope >= 0) | falling & (slope <= 0) | domain & (falling | rising)),
        )
    return sides


def bent(node: Node, sides: Array) -> Array:
    """Return which of a node's entries must be held on a side where they are not convex."""
    falling, rising = sides[:, node.out]
    if isinstance(node.operation, op.Same | Covered):
        return np.zeros(len(falling), dtype=bool)
    return {1: rising, -1: falling, 0: falling | rising}[node.operation.curvature]


def beneath(program: Program, entries: Array) -> Array:
    """Return which entries of the tape the marked ones are computed from."""
    marked = np.zeros(program.size, dtype=bool)
    for node in reversed(program.nodes):
        if not isinstance(node.operation, Covered):
            rows = np.repeat((entries | marked)[node.out], sum(node.widths))
            marked[node.form.columns[rows[node.form.rows]]] = True
    return marked


def _directions(f: op.Operation, signs: list[Array]) -> list[Array | int]:
    """Return by argument 1 where the operation rises with it, -1 where it falls, or else 0."""
    match f:
        case op.Log() | op.Exp() | op.Max() | op.LogSumExp() | op.Mean() | op.Same():
            return [1] * len(signs)
        case op.Power():
            return [signs[0] if f.even else int(np.sign(f.p))]
        case op.Norm():
            return [signs[0]]
        case op.Product():
            return [signs[1], signs[0]]
        case op.Ratio():
            return [signs[1], -signs[0]]
        case op.SquaresOver():
            return [signs[0], -1]
        case op.RelativeEntropy():
            return [0, -1]
    return [0] * len(signs)
