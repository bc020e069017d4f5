"""Shor's relaxation: each product of two coordinates becomes an entry of a matrix that is ⪰ 0.

Only coordinates that meet in some quadratic term share a matrix. A complex entry stands as its two
parts, which gives the same bound as a Hermitian matrix wherever that applies.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from cvxcache.core.fields import Array
from cvxcache.prototype.relaxation.envelopes import chord, mccormick, root_below
from cvxcache.prototype.relaxation.lifting import Lifting, Span
from cvxcache.prototype.relaxation.ranges import bent
from cvxcache.prototype.symbolic import operations as op
from cvxcache.prototype.symbolic.linear import Linear
from cvxcache.prototype.symbolic.program import Node, Program

_MOST_PAIRS = 1500
"""Products of linear constraints are added while a matrix has no more of them than this."""


def quadratic(program: Program, node: Node) -> Array:
    """Return which of a node's entries multiply affine functions of the coordinates."""
    f, affine = node.operation, node.split(program.affine[node.rows])
    if isinstance(f, op.Product):
        return (affine[0] & affine[1])[:, 0]
    squares = isinstance(f, op.Norm | op.SquaresOver) or f == op.Power(2.0)
    return np.asarray(affine[0].all(axis=1) & squares)


def groups(program: Program, sides: Array) -> tuple[list[Array], Array]:
    """Return the coordinates of each matrix, and which entries of the tape the matrices give."""
    n, partner = program.layout.size, program.layout.partner
    edges, hard = [(np.arange(n), partner)], np.zeros(program.size, dtype=bool)
    for node in program.nodes:
        entries, place = np.divmod(node.form.rows, sum(node.widths))
        kept = (quadratic(program, node) & sides[:, node.out].any(axis=0))[entries]
        if isinstance(node.operation, op.SquaresOver):
            kept &= place < node.widths[0]
        edges.append((node.out.start + entries[kept], node.form.columns[kept]))
        hard[node.out] = bent(node, sides) & quadratic(program, node)
    ends = tuple(np.concatenate(x) for x in zip(*edges, strict=True))
    graph = sparse.coo_array((np.ones(len(ends[0])), ends), (program.size,) * 2)
    label = connected_components(graph, directed=False)[1]
    chosen = np.unique(label[hard])
    found = [np.flatnonzero(label[:n] == k) for k in chosen]
    return [x for x in found if len(x)], np.isin(label, label[:n][np.isin(label[:n], chosen)])


@dataclass(frozen=True, eq=False)
class Block:
    """The matrix of v vᵀ, for v = (coordinates - centre) / scale. `columns` holds its entries."""

    coordinates: Array
    centre: Array
    scale: Array
    columns: Array

    def ranges(self, low: Array, high: Array) -> tuple[Array, Array]:
        """Return the range of each entry, with the coordinates in these ranges."""
        least, most = ((x[self.coordinates] - self.centre) / self.scale for x in (low, high))
        n = len(least)
        ends = op.Product().interval(
            *([np.repeat(x, n)[:, None], np.tile(x, n)[:, None]] for x in (least, most))
        )
        ends[0][:: n + 1] = np.maximum(ends[0][:: n + 1], 0)
        return ends[0].reshape(n, n), ends[1].reshape(n, n)

    def moments(self, values: Array) -> tuple[Array, Array]:
        """Return the mean and the covariance of v, as a solution gives them."""
        mean = (values[self.coordinates] - self.centre) / self.scale
        return mean, values[self.columns] - np.outer(mean, mean)


class Shor:
    """The matrices of a lifting, and the products that they give."""

    def __init__(self, s: Lifting, members: list[Array]) -> None:
        self.s, self.blocks, n = s, list[Block](), s.program.layout.size
        self._group, self._place = np.full(n, -1), np.zeros(n, dtype=np.intp)
        self._first = np.zeros(n, dtype=np.intp)
        self._centre, self._scale = np.zeros(n), np.ones(n)
        partner = s.program.layout.partner
        self.planar = partner != np.arange(n)
        centre = np.where(self.planar, 0, np.clip(0, s.low[:n], s.high[:n]))
        scale = np.maximum(np.abs(s.at[:n] - centre), s.scales[:n])
        scale = np.maximum(scale, scale[partner])
        for k, x in enumerate(members):
            self._group[x], self._place[x] = k, np.arange(len(x))
            self._centre[x], self._scale[x], self._first[x] = centre[x], scale[x], len(s.at)
            s.fresh(len(x) * (len(x) + 1) // 2)
            self.blocks.append(Block(x, centre[x], scale[x], self._columns(x[:, None], x)))

    def constrain(self) -> None:
        """Keep each matrix semidefinite, and add the products of linear constraints."""
        s, program = self.s, self.s.program
        under, equal = (
            program.rows[rows[program.affine[rows]]]
            for rows in (program.where("<="), program.where("=="))
        )
        under = under[np.bincount(under.rows, minlength=len(under)) > 1]
        for k, block in enumerate(self.blocks):
            x, n = block.coordinates, len(block.coordinates)
            v = (Linear.at(x) - block.centre) / block.scale
            entries = Linear.stack([Linear.of(1), v, Linear.at(block.columns.ravel())])
            index = np.zeros((n + 1, n + 1), dtype=np.intp)
            index[0], index[:, 0] = np.arange(n + 1), np.arange(n + 1)
            index[1:, 1:] = n + 1 + np.arange(n * n).reshape(n, n)
            s.label = "lifted matrix"
            s.semidefinite(entries[index.ravel()])
            s.label = "products of constraints"
            zero = equal[self._within(equal, k)]
            if len(zero):
                rows, picks = np.divmod(np.arange(len(zero) * n), n)
                s.add("zero", self.times(zero[rows], v[picks]))
            real = x[~self.planar[x]]
            above, below = Linear.at(real) - s.low[real], s.high[real] - Linear.at(real)
            low, high = s.low[real], s.high[real]
            binary = program.layout.whole[real] & (high - low <= 1) & (low % 1 + high % 1 == 0)
            boxed = np.isfinite(high - low) & ~binary
            s.add("zero", self.times(above[binary], below[binary]))
            factors = Linear.stack([above, below, -under[self._within(under, k)]])
            factors = factors[np.isfinite(factors.constant)]
            if len(factors) * (len(factors) - 1) <= 2 * _MOST_PAIRS:
                first, second = np.triu_indices(len(factors), 1)
                s.nonneg(self.times(factors[first], factors[second]))
            else:
                s.nonneg(self.times(above[boxed], below[boxed]))

    def hold(self, f: op.Operation, t: Span, a: Span, *rest: Span) -> None:
        """Tie a quadratic operation to the matrices."""
        s = self.s
        if isinstance(f, op.Product | op.Power):
            s.add("zero", t.form - self.times(a.form, rest[0].form if rest else a.form))
            return
        squares = self.times(a.form, a.form).summed(len(a) // len(t))
        if rest:
            mccormick(s, 1, squares, t, *rest)
            mccormick(s, -1, squares, t, *rest)
        else:
            root_below(s, t, squares)
            s.nonneg(chord(t) - squares)

    def times(self, a: Linear, b: Linear) -> Linear:
        """Return the products of affine functions, entry by entry, as linear in the matrices."""
        a, b = a.compact(), b.compact()
        p, q = a.value(self._centre), b.value(self._centre)
        right = b[a.rows]
        left, other = a.columns[right.rows], right.columns
        weights = a.values[right.rows] * right.values * self._scale[left] * self._scale[other]
        square = Linear(a.rows[right.rows], self._columns(left, other), weights, np.zeros(len(a)))
        return (square + a * q + b * p - p * q).compact()

    def _columns(self, i: Array, j: Array) -> Array:
        near, far = (pick(self._place[i], self._place[j]) for pick in (np.minimum, np.maximum))
        return self._first[i] + far * (far + 1) // 2 + near

    def _within(self, form: Linear, k: int) -> Array:
        outside = np.bincount(form.rows, self._group[form.columns] != k, len(form))
        return (outside == 0) & (np.bincount(form.rows, minlength=len(form)) > 0)
