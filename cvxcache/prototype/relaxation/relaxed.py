"""The convex relaxation of a program on its ranges: every rule, applied where it is needed."""

from dataclasses import dataclass
from math import isqrt

import numpy as np

from cvxcache.core.fields import Array
from cvxcache.prototype.relaxation.envelopes import envelope
from cvxcache.prototype.relaxation.hulls import HULLS
from cvxcache.prototype.relaxation.lifting import Frame, Lifting, Scaled, Span
from cvxcache.prototype.relaxation.ranges import Covered, argument_ranges, beneath, bent, wanted
from cvxcache.prototype.relaxation.semidefinite import Shor, groups, quadratic
from cvxcache.prototype.symbolic import operations as op
from cvxcache.prototype.symbolic.atoms import Unsupported
from cvxcache.prototype.symbolic.linear import Linear
from cvxcache.prototype.symbolic.program import Node, Program

LIFTED, COVERED = "semidefinite lifting", "Cauchy-Schwarz"


@dataclass(frozen=True)
class Use:
    """A rule, as it was applied to some of a node's entries. It is empty where none applies."""

    node: Node
    entries: Array
    rule: str


class Relaxed:
    """A relaxation. With `lift`, quadratic terms get matrices; `convex` says that none is needed.

    Attributes
    ----------
    uses
        What was done to each term that is not convex.
    ranged
        The entries of the tape whose ranges decide how tight it is.
    """

    @np.errstate(all="ignore")
    def __init__(self, program: Program, frame: Frame, *, lift: bool, convex: bool) -> None:
        self.program, self.frame, self.uses = program, frame, list[Use]()
        self._sides = wanted(program, both_forms=not convex)
        s = self._lifting = Lifting(program, frame)
        members, self._lifted = (
            groups(program, self._sides) if lift else ([], np.zeros(program.size, dtype=bool))
        )
        self._shor = Shor(s, members)
        self.blocks, self.ranged = self._shor.blocks, np.zeros(program.size, dtype=bool)
        for c in program.conditions:
            form, s.label = program.rows[np.arange(c.rows.start, c.rows.stop)], c.label
            if c.relation == "psd":
                roots = np.sqrt(s.span(form).size[:: isqrt(len(form)) + 1])
                s.semidefinite(form / np.outer(roots, roots).ravel())
            else:
                s.add("zero" if c.relation == "==" else "nonneg", -form)
        self._shor.constrain()
        for node in program.nodes:
            self._relax(node)
        self.goal = program.rows[np.array([program.objective])]
        held = np.zeros(program.size, dtype=bool)
        for use in self.uses:
            held[use.node.out.start + use.entries] |= use.rule != LIFTED
        self.ranged |= beneath(program, held)
        held |= self.ranged
        held[: program.layout.size] |= program.layout.whole
        s.label = "inferred ranges"
        s.confine(np.flatnonzero(held & self._sides.any(axis=0)))
        self.scaled = s.scaled(self.goal)

    def below(self, cutoff: float) -> Scaled:
        """Return the relaxation with the objective kept at or below a value. Call it only once."""
        self._lifting.nonneg(cutoff - self.goal)
        return self._lifting.scaled(self.goal)

    @np.errstate(all="ignore")
    def limits(self, program: Program) -> tuple[Array, Array]:
        """Return the range of every column, given a program with the tape's ranges."""
        low, high = self._lifting.low.copy(), self._lifting.high.copy()
        low[: program.size], high[: program.size] = program.low, program.high
        for block in self.blocks:
            low[block.columns], high[block.columns] = block.ranges(low, high)
        return low, high

    def obstacle(self) -> str:
        """Name a term that has no rule, or whose rule lacks a finite range; empty if none does."""
        for use in self.uses:
            if not use.rule:
                return f"{self.term(use)} is not convex there, and has no rule that relaxes it"
        endless = ~np.isfinite(self.program.high - self.program.low)
        for use in () if (found := self.unbounded()) else self.uses:
            if endless[use.node.out][use.entries].any():
                return (
                    f"{self.term(use)} has no finite range; keep its arguments away from where "
                    "it is infinite"
                )
        return found

    def unbounded(self) -> str:
        """Name a variable that has no finite range and is in a relaxed term; empty if none is."""
        program, n = self.program, self.program.layout.size
        endless = ~np.isfinite(program.high - program.low)
        for use in sorted(self.uses, key=lambda use: use.rule == LIFTED):
            marked = np.zeros(program.size, dtype=bool)
            marked[use.node.out.start + use.entries] = True
            for k in np.flatnonzero((beneath(program, marked) & endless)[:n])[:1]:
                end = "upper" if program.high[k] == np.inf else "lower"
                return (
                    f"{program.layout.name_of(k)} has no {end} limit, which {self.term(use)} "
                    "needs; give it bounds"
                )
        return ""

    def term(self, use: Use) -> str:
        """Return the first expression that a rule was applied to."""
        return self.program.term(use.node, use.entries[0], 100)

    def _relax(self, node: Node) -> None:
        s, f, program = self._lifting, node.operation, self.program
        falling, rising = self._sides[:, node.out]
        if not (used := falling | rising).any():
            return
        if isinstance(f, Covered):
            self.uses.append(Use(node, np.flatnonzero(used), COVERED))
            return
        rows = s.span(node.form, argument_ranges(program, node))
        outputs = s.span(Linear.at(np.arange(node.out.start, node.out.stop)))
        places = node.split(np.arange(len(rows)))

        def parts(entries: Array) -> list[Span]:
            return [outputs[entries], *(rows[place[entries].ravel()] for place in places)]

        s.label = "definitions"
        if isinstance(f, op.Same):
            t, *forms = parts(used)
            for a in forms:
                unheld = a.form.spread(np.where(self._sides.any(axis=0), 0.0, 1.0)) > 0
                s.add("zero", (t.form - a.form)[~unheld])
            return
        for k in f.positive:
            doubtful = places[k][used][program.ranges[0][node.rows][places[k][used]] < 0]
            s.nonneg(rows.form[doubtful])
        hard, lifted = bent(node, self._sides), used & self._lifted[node.out]
        lifted &= quadratic(program, node)
        whole = isinstance(f, op.Product | op.Power)
        if (kept := (falling if f.curvature > 0 else rising) & ~(lifted & whole)).any():
            try:
                if f.curvature:
                    HULLS[type(f)](s, f, *parts(kept))
            except Unsupported:
                self.uses.append(Use(node, np.flatnonzero(kept), ""))
        if lifted.any():
            self._shor.hold(f, *parts(lifted))
            self.ranged[node.out] |= (
                lifted & falling & (not whole) & (outputs.low < outputs.high * (1 - 1e-9))
            )
            self.uses.append(Use(node, np.flatnonzero(lifted), LIFTED))
        planar = np.zeros(program.size)
        planar[: program.layout.size] = self._shor.planar
        circular = (node.form.spread(planar) > 0).reshape(len(used), -1).any(axis=1)
        s.label, rule = "envelopes", ""
        for side, needed in ((1, falling), (-1, rising)):
            if side != f.curvature and (entries := needed & ~(lifted & circular)).any():
                rule = envelope(s, f, side, *parts(entries))
        if (hard & ~lifted).any():
            self.uses.append(Use(node, np.flatnonzero(hard & ~lifted), rule))
