"""A program as SCIP's model, in scaled variables, and SCIP's branch and bound on it."""

import math
import os
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from itertools import combinations
from typing import Any

import numpy as np

from cvxcache.core.errors import InputError
from cvxcache.core.fields import Array
from cvxcache.prototype.relaxation.ranges import argument_ranges, wanted
from cvxcache.prototype.relaxation.scip_terms import Argument, pole_of, writer_of
from cvxcache.prototype.symbolic import operations as op
from cvxcache.prototype.symbolic.linear import Linear
from cvxcache.prototype.symbolic.operations import magnitudes
from cvxcache.prototype.symbolic.program import Node, Program
from cvxcache.prototype.symbolic.scaling import State

TOLERANCE = 1e-6
"""SCIP's bound gives up this share of the objective. It is SCIP's usual feasibility tolerance."""

_ZERO = 1e-9
"""SCIP takes a smaller coefficient for 0."""
_LOUD = 1e-3
_WIDEST = 1e3
"""No scaled variable with a finite range reaches beyond this."""


def library() -> Any:
    """Return PySCIPOpt, or say how to get it."""
    try:
        import pyscipopt
    except ImportError:
        raise InputError("method: global needs SCIP: pip install pyscipopt") from None
    return pyscipopt


@cache
def _threads(process: int) -> ThreadPoolExecutor:
    """Return where SCIP runs, so that the caller's thread can take Ctrl-C.

    The threads are kept for the life of the process: SCIP crashes once 64 have used it.
    """
    return ThreadPoolExecutor(16, "scip")


@dataclass(frozen=True)
class Tree:
    """How a search ended. `bound` is in the program's units, and `points` are not yet judged."""

    status: str
    bound: float
    points: list[Array]
    nodes: int


class Export:
    """SCIP's model of a program with tight ranges, around a state of it.

    Whatever SCIP cannot express is `left_out`, which keeps the bound valid. `unsafe` says
    why SCIP's thresholds could cut off feasible points, if they could.
    """

    @np.errstate(all="ignore")
    def __init__(self, program: Program, state: State) -> None:
        self.scip = library()
        self.model, self.program, self.left_out = self.scip.Model(), program, list[str]()
        self.unsafe = ""
        self.model.hideOutput()
        self.model.setParam("misc/catchctrlc", False)
        self._state, self._values = state, list[tuple[Any, float]]()
        n, low, high = program.layout.size, program.low, program.high
        whole = np.concatenate([program.layout.whole, np.zeros(program.size - n, dtype=bool)])
        reach = np.maximum(np.abs(low), np.abs(high))
        self._centres = np.where(whole | (high - low > 1e-2 * reach) | ~np.isfinite(reach), 0, low)
        least, most = low - self._centres, high - self._centres
        scales = _units(least, most, np.maximum(np.abs(state.tape - self._centres), state.scales))
        self._scales = np.where(whole, 1, scales)
        self._ends = least / self._scales, most / self._scales
        sides = wanted(program, both_forms=False)
        values = (state.tape - self._centres) / self._scales
        self._u = {
            k: self._variable(
                self._ends[0][k], self._ends[1][k], values[k], "I" if whole[k] else "C"
            )
            for k in np.flatnonzero(sides.any(axis=0) | (np.arange(program.size) < n)).tolist()
        }
        self._noise = _ZERO * self._scales
        for node in program.nodes:
            self._define(node, sides)
        for c in program.conditions:
            form = program.rows[np.arange(c.rows.start, c.rows.stop)]
            if c.relation == "psd":
                self._minors(form, state.roots(c.rows), c.label)
            else:
                for row, slack in self._rows(form, self._size(form)):
                    self._hold(row, slack, True, c.relation == "==")
        self.unit = min(state.yardstick, abs(state.value)) or state.yardstick
        self.unit = max(self.unit, 1e-2 * state.yardstick)
        goal = program.rows[np.array([program.objective])]
        ((row, self._slack),) = self._rows(goal - state.value, np.array([self.unit]))
        self.model.setObjective(row)
        self.unsafe = self.unsafe or self._drowned()

    def search(self, seconds: float, gap: float, *, incumbent: bool, loose: bool = False) -> Tree:
        """Branch until the gap is closed, the time is up or Ctrl-C is pressed.

        `loose` takes SCIP's usual feasibility tolerance, for a model on which it failed.
        """
        model = self.model
        model.setParam("numerics/feastol", TOLERANCE if loose else TOLERANCE / 10)
        model.setParams({"limits/time": min(max(seconds, 0), 1e9), "limits/absgap": gap})
        if incumbent:
            known = model.createSol()
            for variable, value in self._values:
                model.setSolVal(known, variable, value)
            model.addSol(known)
        work, stopped = _threads(os.getpid()).submit(model.optimizeNogil), True
        try:
            with suppress(KeyboardInterrupt):
                while not wait([work], 0.05).done:
                    pass
                stopped = False
        finally:
            while not wait([work], 0.01).done:
                model.interruptSolve()
        if work.exception() is not None:  # PySCIPOpt raises a bare Exception
            return Tree("error", -math.inf, [], 0)
        status, n, bound = model.getStatus(), self.program.layout.size, model.getDualbound()
        trusted = status in ("optimal", "userinterrupt") or status.endswith("limit")
        bound = bound - TOLERANCE * max(1, abs(bound)) - self._slack
        points = [
            self._centres[:n] + self._scales[:n] * [found[self._u[k]] for k in range(n)]
            for found in model.getSols()[:3]
        ]
        return Tree(
            "userinterrupt" if stopped else status,
            self._state.value + self.unit * bound if trusted and abs(bound) < 1e19 else -math.inf,
            points,
            model.getNTotalNodes(),
        )

    def _drowned(self) -> str:
        """Name a row that changes of 1e-9, which SCIP ignores, would move by much."""
        program, state = self.program, self._state
        sizes = np.maximum(state.sizes, state.steps)[program.objective :]
        sizes[0] = self.unit
        loud = program.objective + np.flatnonzero(program.top.spread(self._noise) > _LOUD * sizes)
        if not len(loud):
            return ""
        labels = [
            repr(c.label) for c in program.conditions if c.rows.start <= loud[0] < c.rows.stop
        ]
        return f"{''.join(labels) or 'the objective'} is a smaller difference than SCIP can resolve"

    def _variable(self, low: float, high: float, value: float, kind: str = "C") -> Any:
        least, most = (float(x) if abs(x) < 1e15 else None for x in (low, high))
        variable = self.model.addVar(vtype=kind, lb=least, ub=most)
        self._values.append((variable, float(value)))
        return variable

    def _size(self, form: Linear) -> Array:
        size = np.abs(form.value(self._centres))
        np.maximum.at(size, form.rows, np.abs(form.values) * self._scales[form.columns])
        return np.where(size > 0, size, 1.0)

    def _rows(self, form: Linear, units: Array) -> list[tuple[Any, float]]:
        """Return each entry over its unit, and the most that its dropped terms could add."""
        values = form.values * self._scales[form.columns] / units[form.rows]
        reach = np.maximum(-self._ends[0], self._ends[1])[form.columns]
        dropped = np.abs(values) < 10 * _ZERO
        slack = np.bincount(form.rows[dropped], (np.abs(values) * reach)[dropped], len(form))
        terms: list[list[Any]] = [[] for _ in range(len(form))]
        for row, column, value in zip(
            *(x[~dropped].tolist() for x in (form.rows, form.columns, values)), strict=True
        ):
            terms[row].append(value * self._u[column])
        constants = (form.value(self._centres) / units).tolist()
        return [
            (self.scip.quicksum(row) + constant, float(lost))
            for row, constant, lost in zip(terms, constants, slack, strict=True)
        ]

    def _hold(self, excess: Any, slack: float, below: bool, above: bool) -> None:
        """Keep an expression at or below 0, at or above 0, or both."""
        if slack < 1e15:
            ends = {"rhs": slack if below else None, "lhs": -slack if above else None}
            self.model.addCons(self.scip.ExprCons(excess, **ends))

    def _arguments(self, form: Linear, low: Array, high: Array, units: Array) -> list[Argument]:
        values, found = form.value(self._state.tape), []
        for k, (row, slack) in enumerate(self._rows(form, units)):
            u = self._variable(low[k] / units[k], high[k] / units[k], values[k] / units[k])
            self._hold(row - u, slack, True, True)
            found.append(Argument(u, float(units[k])))
        return found

    def _define(self, node: Node, sides: Array) -> None:
        f, program, width = node.operation, self.program, sum(node.widths)
        entries = np.flatnonzero(sides[:, node.out].any(axis=0))
        write = writer_of(f)
        if write is None and not isinstance(f, op.LogSumExp):
            self.left_out += [program.term(node, k) for k in entries[:1]]
            return
        table = np.arange(len(node.form)).reshape(-1, width)[entries]
        rows = (table[:, 1:] if isinstance(f, op.Same) else table).ravel()
        low, high = (x[rows] for x in argument_ranges(program, node))
        form, state = node.form[rows], self._state
        natural = np.maximum(np.abs(state.rows), state.steps)[node.rows][rows]
        units = _units(low, high, natural, _WIDEST ** min(1, 2 / abs(getattr(f, "p", 1))))
        if (pole := pole_of(f)) is not None:  # SCIP keeps such an argument 1e-9 away from 0
            least = np.where(rows % width == pole % width, magnitudes(low, high)[0], 0)
            middle = np.sqrt(least * magnitudes(low, high)[1])
            units = np.where((least > 0) & (least < 1e-4 * units), np.fmin(units, middle), units)
            for k in np.flatnonzero((least > 0) & (least < 100 * _ZERO * units))[:1]:
                term = program.term(node, rows[k] // width)
                self.unsafe = f"{term} spans more decades than SCIP can resolve"
            ends = np.array([-program.low[node.out], program.high[node.out]])
            for k in np.flatnonzero((sides[:, node.out] & (ends == np.inf)).any(axis=0))[:1]:
                term = program.term(node, k)
                self.unsafe = (
                    f"{term} may gain without end where it is infinite, and SCIP does not look "
                    "there; keep its arguments away from that"
                )
        noise = node.form.spread(self._noise)
        noise[rows] += _ZERO * units
        if not (isinstance(f, op.Mean | op.Power) and f.curvature < 0):  # a root is steep, yet mild
            moved = op.Operation.step(f, node.split(state.rows[node.rows]), node.split(noise))
            self._noise[node.out] += np.where(np.isfinite(moved), moved, 0)
        arguments = self._arguments(form, low, high, units)
        width -= isinstance(f, op.Same)
        for place, k in enumerate((node.out.start + entries).tolist()):
            t, scale = self._u[k] + self._centres[k] / self._scales[k], float(self._scales[k])
            a = arguments[place * width : (place + 1) * width]
            if isinstance(f, op.Max) and not sides[1, k]:
                for x in a:
                    self._hold(x.u * (x.unit / scale) - t, 0, True, False)
            elif isinstance(f, op.LogSumExp):
                shares = self.scip.quicksum(self.scip.exp(x.u * x.unit - t * scale) for x in a)
                self._hold(shares - 1, 0, *sides[:, k])
            elif write is not None:
                self._hold(write(self.scip, f, scale, *a) - t, 0, *sides[:, k])

    def _minors(self, form: Linear, roots: Array, label: str) -> None:
        """Keep a matrix's principal minors of order 1 and 2 from going negative."""
        n, units = len(roots), np.outer(roots, roots).ravel()
        m = self._arguments(form, *form.interval(self.program.low, self.program.high), units)
        for i in range(n):
            self._hold(m[i * n + i].u + 0, 0, False, True)
        for i, j in combinations(range(n), 2):
            self._hold(m[i * n + j].u ** 2 - m[i * n + i].u * m[j * n + j].u, 0, True, False)
        self.left_out += [f"the larger minors of {label!r}"] * (n > 2)


def _units(low: Array, high: Array, natural: Array, widest: float = _WIDEST) -> Array:
    reach = np.maximum(np.abs(low), np.abs(high))
    units = np.where(np.isfinite(reach), np.clip(natural, reach / widest, reach), natural)
    return np.where(units > 0, units, 1.0)
