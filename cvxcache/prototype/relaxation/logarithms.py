"""A geometric program in the logarithms of its variables, where it is convex."""

from typing import Any

import numpy as np

from cvxcache.core.fields import Array
from cvxcache.prototype.relaxation.proof import Prover
from cvxcache.prototype.symbolic import operations as op
from cvxcache.prototype.symbolic.atoms import Unsupported
from cvxcache.prototype.symbolic.linear import Linear
from cvxcache.prototype.symbolic.program import Program
from cvxcache.prototype.symbolic.scaling import State
from cvxcache.prototype.symbolic.tape import Tape


class Logarithmic(Prover):
    """Bounds a state's program by the one that `in_logarithms` made of it."""

    goal = "the logarithm of yours"

    def __init__(self, state: State, logs: Program, sign: int, **settings: Any) -> None:
        self._logs, self.sign = logs, sign
        super().__init__(state, lift=False, convex=True, **settings)

    def own(self, state: State) -> State:
        return State(
            self._logs, np.log(np.where(state.x > 0, state.x, state.scales[: len(state.x)]))
        )

    @np.errstate(all="ignore")
    def objective(self, value: float) -> float:
        found = self.sign * float(np.exp(self.sign * value))
        return value if value == np.inf else found - 1e-13 * abs(found)

    def coordinates(self, values: Array) -> Array:
        return np.exp(np.clip(super().coordinates(values), -700, 700))


@np.errstate(all="ignore")
def in_logarithms(program: Program) -> tuple[Program, int] | None:
    """Return a program in log x, and a sign; or None if some sum mixes its signs.

    With the new objective at g, the old one is sign·exp(sign·g), which rises with g.
    """
    (low, high), layout = program.box, program.layout
    if (low < 0).any() or (high <= 0).any() or layout.whole.any() or len(program.where("psd")):
        return None
    logs = _Logs(Tape(layout, (np.log(low), np.log(high))))
    try:
        for node in program.nodes:
            logs.tape.source = program.sources[node.sources[0]]
            places = node.split(np.arange(len(node.form)))
            logs.extend(node.operation, [node.form[x.ravel()] for x in places], len(node.sources))
        for c in program.conditions:
            form = program.rows[np.arange(c.rows.start, c.rows.stop)]
            (left, some), (right, other) = logs.part(form, 1), logs.part(form, -1)
            if (some & ~other).any() or (c.relation == "==" and (some != other).any()):
                return None
            logs.tape.require((left - right)[some], c.label, c.relation, shape=(int(some.sum()),))
        goal, (sign,) = logs.of(program.rows[np.array([program.objective])])
    except Unsupported:
        return None
    return logs.tape.program(goal * sign, 1), int(sign)


class _Logs:
    """Each entry of the old tape, as its sign and the logarithm of its size on the new one."""

    def __init__(self, tape: Tape) -> None:
        self.tape, self.signs = tape, np.ones(tape.size)
        self.logs = Linear.at(np.arange(tape.size))

    def part(self, form: Linear, sign: int) -> tuple[Linear, Array]:
        """Return the logarithm of the sum of each entry's terms of one sign, and which have any."""
        kept = form.values * self.signs[form.columns] * sign > 0
        fixed = np.flatnonzero(form.constant * sign > 0)
        terms = Linear.stack(
            [
                self.logs[form.columns[kept]] + np.log(np.abs(form.values[kept])),
                Linear.of(np.log(np.abs(form.constant[fixed]))),
            ]
        )
        rows = np.concatenate([form.rows[kept], fixed])
        counts, total = np.bincount(rows, minlength=len(form)), Linear.of(np.zeros(len(form)))
        order = np.argsort(rows, kind="stable")
        for width in np.unique(counts[counts > 0]):
            entries, run = (
                np.flatnonzero(counts == width),
                terms[order[counts[rows[order]] == width]],
            )
            if width > 1:
                run = self.tape.apply(op.LogSumExp(), run, count=len(entries))
            total += run.gathered(entries, len(form))
        return total, counts > 0

    def of(self, form: Linear) -> tuple[Linear, Array]:
        """Return the logarithm of each entry's size, and its sign."""
        (plus, some), (minus, other) = self.part(form, 1), self.part(form, -1)
        if (some == other).any():
            raise Unsupported("mixes signs")
        return plus + minus, np.where(some, 1.0, -1.0)

    def extend(self, f: op.Operation, arguments: list[Linear], count: int) -> None:
        """Add an operation's outputs."""
        a, signs = self.of(arguments[0])
        b, other = (a, signs) if isinstance(f, op.Same) else self.of(arguments[-1])
        sign, apply = signs.reshape(count, -1)[:, 0], self.tape.apply
        if not isinstance(f, op.Max) and min(signs.min(), other.min()) < 0:
            raise Unsupported("is negative")
        match f:
            case op.Product():
                found = a + b
            case op.Ratio():
                found = a - b
            case op.Power():
                found = a * f.p
            case op.Mean():
                found = a * f.weight + b * (1 - f.weight)
            case op.Same():
                found = a
            case op.Exp():
                found = apply(f, a)
            case op.Max() if (signs.reshape(count, -1) == sign[:, None]).all():
                found = apply(f, a * signs, count=count) * sign
            case op.Norm():
                found = apply(op.LogSumExp(), a * 2, count=count) / 2
            case op.SquaresOver():
                found = apply(op.LogSumExp(), a * 2, count=count) - b
            case _:
                raise Unsupported("has no logarithm")
        self.logs, self.signs = Linear.stack([self.logs, found]), np.concatenate([self.signs, sign])
