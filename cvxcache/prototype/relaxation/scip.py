"""A program as SCIP's model, in scaled variables, and SCIP's branch and bound on it."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from cvxcache.core.errors import InputError
from cvxcache.core.fields import Array
from cvxcache.prototype.relaxation.ranges import argument_ranges, wanted
from cvxcache.prototype.symbolic import operations as op
from cvxcache.prototype.symbolic.formulas import brief
from cvxcache.prototype.symbolic.linear import Linear
from cvxcache.prototype.symbolic.program import Node, Program
from cvxcache.prototype.symbolic.scaling import State

TOLERANCE = 1e-6
"""SCIP's bound gives up this share of the objective: ten times its feasibility tolerance."""

_ZERO = 1e-9
"""SCIP takes a smaller coefficient for 0."""
_WIDEST = 1e3
"""No scaled variable with a finite range reaches beyond this."""


def library() -> Any:
    """Return PySCIPOpt, or say how to get it."""
    try:
        import pyscipopt
    except ImportError:
        raise InputError(
            "method: global needs PySCIPOpt; install it with: pip install 'cvxcache[global]'"
        ) from None
    return pyscipopt


@dataclass(frozen=True)
class Tree:
    """How a search ended. `bound` is in the program's units, and `points` are not yet judged."""

    status: str
    bound: float
    points: list[Array]
    nodes: int


@dataclass(frozen=True)
class Argument:
    """An argument as `unit` times a SCIP variable."""

    u: Any
    unit: float


class Export:
    """SCIP's model of a program with tight ranges, around a state of it.

    Whatever SCIP cannot express is `left_out`, which keeps the bound valid.
    """

    @np.errstate(all="ignore")
    def __init__(self, program: Program, state: State) -> None:
        self.scip = library()
        self.model, self.program, self.left_out = self.scip.Model(), program, list[str]()
        self.model.hideOutput()
        self.model.setParams({"misc/catchctrlc": False, "numerics/feastol": TOLERANCE / 10})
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

    def search(self, seconds: float, gap: float, *, incumbent: bool) -> Tree:
        """Branch until the gap is closed, the time is up or Ctrl-C is pressed."""
        model = self.model
        model.setParams({"limits/time": min(max(seconds, 0), 1e9), "limits/absgap": gap})
        if incumbent:
            known = model.createSol()
            for variable, value in self._values:
                model.setSolVal(known, variable, value)
            model.addSol(known)
        stopped = False
        with ThreadPoolExecutor(1) as pool:  # so that this thread can take Ctrl-C
            work = pool.submit(model.optimizeNogil)
            while not work.done():
                try:
                    if stopped:
                        model.interruptSolve()
                    wait([work], 0.05)
                except KeyboardInterrupt:
                    stopped = True
        if work.exception() is not None:  # PySCIPOpt raises a bare Exception
            return Tree(f"error ({work.exception()})", -math.inf, [], 0)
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
        write = _WRITERS.get(type(f)) or _FOREIGN.get(getattr(f, "kind", type).__name__)
        if write is None:
            self.left_out += [brief(program.sources[k], 80) for k in node.sources[entries[:1]]]
            return
        rows = (
            np.arange(len(node.form)).reshape(-1, width)[entries, isinstance(f, op.Same) :].ravel()
        )
        low, high = (x[rows] for x in argument_ranges(program, node))
        form, state = node.form[rows], self._state
        units = _units(low, high, np.maximum(np.abs(state.rows), state.steps)[node.rows][rows])
        arguments = self._arguments(form, low, high, units)
        width -= isinstance(f, op.Same)
        for place, k in enumerate((node.out.start + entries).tolist()):
            t, scale = self._u[k] + self._centres[k] / self._scales[k], float(self._scales[k])
            a = arguments[place * width : (place + 1) * width]
            if isinstance(f, op.Max) and not sides[1, k]:
                for x in a:
                    self._hold(x.u * (x.unit / scale) - t, 0, True, False)
            else:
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


def _units(low: Array, high: Array, natural: Array) -> Array:
    reach = np.maximum(np.abs(low), np.abs(high))
    units = np.where(np.isfinite(reach), np.clip(natural, reach / _WIDEST, reach), natural)
    return np.where(units > 0, units, 1.0)


def _greatest(scip: Any, f: op.Max, scale: float, *a: Argument) -> Any:
    def of(parts: Sequence[Any]) -> Any:
        if len(parts) == 1:
            return parts[0]
        left, right = of(parts[::2]), of(parts[1::2])
        return (left + right + abs(left - right)) / 2

    return of([x.u * (x.unit / scale) for x in a])


def _squares(scip: Any, a: Sequence[Argument], unit: float) -> Any:
    return scip.quicksum((x.unit**2 / unit) * x.u**2 for x in a)


def _relative_entropy(scip: Any, f: Any, scale: float, a: Argument, b: Argument) -> Any:
    own = a.u * scip.log(a.u) + a.u * math.log(a.unit / b.unit) - a.u * scip.log(b.u)
    return own * (a.unit / scale)


_WRITERS: dict[type, Callable[..., Any]] = {
    op.Same: lambda m, f, s, a: a.u * (a.unit / s),
    op.Log: lambda m, f, s, a: (m.log(a.u) + math.log(a.unit)) / s,
    op.Exp: lambda m, f, s, a: m.exp(a.u * a.unit - math.log(s)),
    op.Power: lambda m, f, s, a: a.u**f.p * (a.unit**f.p / s),
    op.Product: lambda m, f, s, a, b: a.u * b.u * (a.unit * b.unit / s),
    op.Ratio: lambda m, f, s, a, b: a.u / b.u * (a.unit / b.unit / s),
    op.Max: _greatest,
    op.Norm: lambda m, f, s, *a: m.sqrt(_squares(m, a, s**2)),
    op.LogSumExp: lambda m, f, s, *a: m.log(m.quicksum(m.exp(x.u * x.unit) for x in a)) / s,
    op.RelativeEntropy: _relative_entropy,
    op.SquaresOver: lambda m, f, s, *a: _squares(m, a[:-1], s * a[-1].unit) / a[-1].u,
    op.Mean: lambda m, f, s, a, b: (
        a.u**f.weight * b.u ** (1 - f.weight) * (a.unit**f.weight * b.unit ** (1 - f.weight) / s)
    ),
}
_FOREIGN: dict[str, Callable[..., Any]] = {
    "sin": lambda m, f, s, a: m.sin(a.u * a.unit) / s,
    "cos": lambda m, f, s, a: m.cos(a.u * a.unit) / s,
}
