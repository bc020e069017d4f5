"""Programs with the same points and further terms, on which the rules give a tighter bound."""

import math
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

import numpy as np

from cvxcache.core.fields import Array
from cvxcache.prototype.relaxation.proof import Prover
from cvxcache.prototype.relaxation.ranges import Covered, bent, narrowed, wanted
from cvxcache.prototype.symbolic import operations as op
from cvxcache.prototype.symbolic.linear import Linear
from cvxcache.prototype.symbolic.program import Condition, Node, Program
from cvxcache.prototype.symbolic.scaling import State

_MOST_COORDINATES, _MOST_SQUARES = 400, 64
_ORTHOGONAL = 1e-12


class Restated(Prover):
    """Bounds a state's program by another in the same coordinates.

    With a `length` (c, d), the objective was c·‖a‖ + d, and has become ‖a‖².
    """

    def __init__(
        self, state: State, program: Program, length: tuple[float, float] | None, **settings: Any
    ) -> None:
        self._program, self.length, self._x = program, length, state.x
        super().__init__(state, lift=True, convex=False, **settings)
        self.goal = "the square of the length in yours" if length else self.goal
        self._idle = np.zeros(len(state.x), dtype=bool)
        for node in program.nodes:
            if isinstance(node.operation, Covered):
                self._idle[list(node.operation.ball)] = True

    def own(self, state: State) -> State:
        return State(self._program, state.x)

    def objective(self, value: float) -> float:
        if self.length is None:
            return value
        return self.length[0] * math.sqrt(max(value, 0)) * (1 - 1e-14) + self.length[1]

    def coordinates(self, values: Array) -> Array:
        return np.where(self._idle, self._x, super().coordinates(values))


def squared(program: Program) -> tuple[Program, tuple[float, float] | None]:
    """Minimise a length's square in its place, as the square is linear in a lifted matrix."""
    goal = program.rows[np.array([program.objective])]
    for node in program.nodes if len(goal.rows) == 1 and goal.values[0] > 0 else ():
        entry = int(goal.columns[0]) - node.out.start
        if isinstance(node.operation, op.Norm) and 0 <= entry < len(node.sources):
            parts = node.form[entry * node.widths[0] + np.arange(node.widths[0])]
            program, squares = _with_squares(program, parts, node.sources[entry])
            rows = np.arange(len(program.rows))
            before, after = (program.rows[x] for x in np.split(rows, [program.objective]))
            whole = Linear.stack(
                [before, squares.summed(len(squares)), after[rows[1 : len(after)]]]
            )
            return replace(program, rows=whole), (float(goal.values[0]), float(goal.constant[0]))
    return program, None


def eliminated(program: Program) -> Program:
    """Bound |g(θ)ᵀw|² by R·‖g(θ)‖² where a constraint keeps ‖w‖² ≤ R, by Cauchy and Schwarz.

    That takes a quartic term to a quadratic one, and loses nothing if w is free to match g.
    """
    if program.layout.size > _MOST_COORDINATES:
        return program
    sides, cuts = wanted(narrowed(program), both_forms=False), list[_Cut]()
    for node in program.nodes:
        if node.operation == op.Power(2.0):
            entries = np.flatnonzero(bent(node, sides) & ~program.affine[node.rows])
            if 0 < len(entries) <= _MOST_SQUARES:
                cuts += _cuts(program, node, entries)
    for cut in cuts:
        program, squares = _with_squares(program, cut.channel, cut.source)
        excess = Linear.at(cut.entries).summed(len(cut.entries)) - squares.summed(len(squares))
        end = len(program.rows)
        condition = Condition("Cauchy-Schwarz", "<=", slice(end, end + 1), ())
        program = replace(
            program,
            nodes=tuple(part for node in program.nodes for part in _split(node, cut)),
            rows=Linear.stack([program.rows, excess]),
            conditions=(*program.conditions, condition),
        )
    return program


@dataclass(frozen=True)
class _Cut:
    """The sum of the tape's `entries` is at most the sum of the squares of `channel`."""

    entries: Array
    channel: Linear
    ball: Array
    source: int


def _cuts(program: Program, node: Node, entries: Array) -> list[_Cut]:
    n, cuts = program.layout.size, []
    matrices = {
        k: m
        for k in entries.tolist()
        if (m := _matrix(program, node.form[np.array([k])])) is not None
    }
    for ball, radii in _balls(program):
        rest = np.setdiff1d(np.arange(n + 1), ball)
        channels = {
            k: radii[:, None] * m[np.ix_(ball, rest)]
            for k, m in matrices.items()
            if not (m[np.ix_(ball, ball)].any() or m[np.ix_(rest, rest)].any())
        }
        while channels:
            g = channels.pop(k := min(channels))
            taken = [k, k + 1] if k + 1 in channels and _is_turned(g, channels[k + 1]) else [k]
            for j in taken:
                channels.pop(j, None)
                del matrices[j]
            g = g[g.any(axis=1)] * (1 + 1e3 * _ORTHOGONAL)
            rows, places = np.nonzero(g[:, :-1])
            form = Linear(rows, rest[places], g[rows, places], g[:, -1])
            cuts.append(_Cut(node.out.start + np.array(taken), form, ball, node.sources[k]))
    return cuts


def _is_turned(g: Array, h: Array) -> bool:
    """Tell whether g·θ and h·θ are as long, and at right angles, as for two parts of one number."""
    lengths = np.linalg.norm(g, axis=0)
    allowed = _ORTHOGONAL * np.outer(lengths, lengths)
    return all((np.abs(x) <= allowed).all() for x in (g.T @ g - h.T @ h, g.T @ h + h.T @ g))


def _matrix(program: Program, row: Linear) -> Array | None:
    """Return S such that a row is half of [x; 1]ᵀ S [x; 1], if it is a sum of products."""
    n, weights = program.layout.size, row.matrix(program.size).toarray()[0]
    half = np.zeros((n + 1, n + 1))
    half[n] = [*weights[:n], row.constant[0]]
    for node in program.nodes:
        if (used := np.flatnonzero(weights[node.out])).size:
            rows = np.column_stack([2 * used, 2 * used + 1]).ravel()
            if node.operation != op.Product() or not program.affine[node.rows][rows].all():
                return None
            form = node.form[rows]
            table = np.column_stack([form.matrix(n).toarray(), form.constant])
            half += table[::2].T @ (weights[node.out][used, None] * table[1::2])
    return half + half.T


def _balls(program: Program) -> list[tuple[Array, Array]]:
    """Return the coordinates and radii of each constraint Σ (x / radius)² ≤ 1."""
    found = []
    for row in program.where("<=")[~program.affine[program.where("<=")]][:_MOST_SQUARES]:
        form = program.rows[np.array([row])]
        for node in program.nodes if form.constant[0] < 0 and (form.values > 0).all() else ():
            entries, room = form.columns - node.out.start, -form.constant[0] / form.values
            if entries.min() < 0 or entries.max() >= len(node.sources):
                continue
            if node.operation == op.Power(2.0):
                parts, room = node.form[entries], np.sqrt(room)
            elif node.operation == op.Norm() and len(entries) == 1:
                parts = node.form[entries[0] * node.widths[0] + np.arange(node.widths[0])]
            else:
                continue
            alone = (
                len(parts)
                == len(np.unique(parts.rows))
                == len(np.unique(parts.columns))
                == len(parts.rows)
            )
            if alone and not parts.constant.any() and parts.columns.max() < program.layout.size:
                found.append((parts.columns, room / np.abs(parts.values)))
    return found


def _split(node: Node, cut: _Cut) -> list[Node]:
    """Return a node in runs, of which those in the cut are `Covered`."""
    marked = np.isin(np.arange(node.out.start, node.out.stop), cut.entries)
    if not marked.any():
        return [node]
    parts, start = [], 0
    for covered, run in groupby(marked):
        k = np.arange(start, start := start + len(list(run)))
        out, rows = (slice(x.start + k[0], x.start + start) for x in (node.out, node.rows))
        f = Covered(2.0, tuple(cut.ball.tolist())) if covered else node.operation
        parts.append(Node(f, out, rows, node.widths, node.form[k], node.sources[k]))
    return parts


def _with_squares(program: Program, parts: Linear, source: int) -> tuple[Program, Linear]:
    """Return the program with these squares at the end of its tape, and the squares."""
    count, first, size = len(parts), program.objective, program.size
    spans = slice(size, size + count), slice(first, first + count)
    node = Node(op.Power(2.0), *spans, (1,), parts, np.full(count, source))
    rows = [program.rows[np.arange(first)], parts, program.top]
    conditions = [
        replace(c, rows=slice(c.rows.start + count, c.rows.stop + count))
        for c in program.conditions
    ]
    longer = replace(
        program,
        nodes=(*program.nodes, node),
        rows=Linear.stack(rows),
        objective=first + count,
        conditions=tuple(conditions),
        low=np.concatenate([program.low, np.zeros(count)]),
        high=np.concatenate([program.high, np.full(count, np.inf)]),
    )
    return longer, Linear.at(np.arange(size, size + count))
