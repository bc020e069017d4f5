"""A problem in factorable form: real, flat, and with every constant folded into a coefficient.

The *tape* holds the variables' coordinates, and then each operation's outputs. Every argument,
constraint and the objective is a row of one affine function of the tape, `Program.rows`.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate
from typing import Any, Literal

import numpy as np
from scipy import sparse

from cvxcache.core.fields import Array
from cvxcache.prototype.symbolic.formulas import brief
from cvxcache.prototype.symbolic.layout import Layout
from cvxcache.prototype.symbolic.linear import Linear
from cvxcache.prototype.symbolic.operations import Operation

Relation = Literal["<=", "==", "psd"]


@dataclass(frozen=True, eq=False)
class Node:
    """One operation on many entries. Its arguments are the program's `rows`, given as `form`."""

    operation: Operation
    out: slice
    rows: slice
    widths: tuple[int, ...]
    form: Linear
    sources: Array
    """By entry, the index in `Program.sources` of the expression that it came from."""

    def split(self, values: Array) -> list[Array]:
        """Return values along `form` as one array for each argument, with a row for each entry."""
        table = values.reshape(self.out.stop - self.out.start, -1)
        if len(self.widths) == 1:
            return [table]
        ends = accumulate(self.widths)
        return [table[:, end - width : end] for end, width in zip(ends, self.widths, strict=True)]


@dataclass(frozen=True, eq=False)
class Condition:
    """A labelled constraint: `rows` ≤ 0, or = 0, or a real symmetric matrix that is ⪰ 0.

    A complex equality lists its real parts and then its imaginary ones. A Hermitian matrix
    A + iB stands as [[A, -B], [B, A]]. `declared` marks what a variable's attributes impose.
    """

    label: str
    relation: Relation
    rows: slice
    shape: tuple[int, ...]
    complex: bool = False
    declared: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class Program:
    """Minimise row `objective` subject to the conditions, whose rows follow it.

    Attributes
    ----------
    sign
        The user's objective is `sign` times ours.
    low, high
        A range for each entry of the tape, which holds at every feasible point.
    sources
        The CVXPY expressions that the operations came from.
    """

    layout: Layout
    nodes: tuple[Node, ...]
    rows: Linear
    objective: int
    sign: int
    conditions: tuple[Condition, ...]
    low: Array
    high: Array
    sources: tuple[Any, ...]

    @property
    def size(self) -> int:
        """The length of the tape."""
        return len(self.low)

    @property
    def box(self) -> tuple[Array, Array]:
        """The ranges of the variables' coordinates."""
        return self.low[: self.layout.size], self.high[: self.layout.size]

    def term(self, node: Node, entry: int, most: int = 80) -> str:
        """Return the expression that a node's entry came from, in at most so many characters."""
        return brief(self.sources[node.sources[entry]], most)

    def boxed(self, low: Array, high: Array) -> "Program":
        """Return the program with other ranges of the coordinates."""
        n = self.layout.size
        return replace(
            self,
            low=np.concatenate([low, self.low[n:]]),
            high=np.concatenate([high, self.high[n:]]),
        )

    @cached_property
    def top(self) -> Linear:
        """The objective's row and the conditions' rows."""
        return self.rows[np.arange(self.objective, len(self.rows))]

    @cached_property
    def ranges(self) -> tuple[Array, Array]:
        """A range for each row."""
        with np.errstate(invalid="ignore"):
            return self.rows.interval(self.low, self.high)

    @cached_property
    def affine(self) -> Array:
        """By row, whether it holds no operation."""
        return self.rows.spread((np.arange(self.size) >= self.layout.size) + 0.0) == 0

    @cached_property
    def informative(self) -> tuple[Array, Array]:
        """Which top rows can give a scale, and which of those can do so alone.

        A bound on one variable cannot: a floor of 1e-9 says nothing of how far it may rise.
        """
        top = self.top
        several = np.bincount(top.rows, minlength=len(top)) > 1
        anchored = (top.constant != 0) & (several | ~self.affine[self.objective :])
        anchored[0] = True
        return several | anchored, anchored

    def where(self, relation: Relation) -> Array:
        """Return the rows of the conditions of one kind."""
        return self._relations[relation]

    @cached_property
    def _relations(self) -> dict[str, Array]:
        rows = np.arange(len(self.rows))
        return {
            kind: np.concatenate(
                [rows[:0], *(rows[c.rows] for c in self.conditions if c.relation == kind)]
            )
            for kind in ("<=", "==", "psd")
        }

    @np.errstate(all="ignore")
    def evaluate(self, x: Array, *, finite: bool = False) -> tuple[Array, Array]:
        """Return the tape and the rows. With `finite`, an undefined output counts as 0."""
        tape, values = np.zeros(self.size), []
        tape[: len(x)] = x
        for node in self.nodes:
            values.append(node.form.value(tape))
            out = node.operation.value(*node.split(values[-1]))
            tape[node.out] = np.where(np.isfinite(out), out, 0) if finite else out
        return tape, np.concatenate([*values, self.top.value(tape)])

    def moving(self, free: Array) -> Array:
        """Return which entries of the tape depend on the coordinates marked `free`."""
        moves = np.zeros(self.size)
        moves[: len(free)] = free
        for node in self.nodes:
            moves[node.out] = node.form.spread(moves).reshape(len(node.sources), -1).any(axis=1)
        return moves > 0

    def supports(self) -> sparse.csr_array:
        """Return, by row and coordinate, whether the row depends on the coordinate."""
        tape = sparse.eye_array(self.layout.size, format="csr", dtype=bool)
        for node in self.nodes:
            reads = node.form.summed(sum(node.widths))
            ones = Linear(reads.rows, reads.columns, np.ones(len(reads.rows)), reads.constant)
            tape = sparse.vstack([tape, ones.matrix(tape.shape[0]).astype(bool) @ tape], "csr")
        return self.rows.matrix(self.size).astype(bool) @ tape
