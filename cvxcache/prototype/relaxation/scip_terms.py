"""Each operation as an expression of SCIP's, over the scale of its output."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from cvxcache.prototype.symbolic import operations as op
from cvxcache.prototype.symbolic.foreign import Foreign


@dataclass(frozen=True)
class Argument:
    """An argument as `unit` times a SCIP variable."""

    u: Any
    unit: float


def writer_of(f: op.Operation) -> Callable[..., Any] | None:
    """Return what writes an operation, given PySCIPOpt, it, that scale and its arguments."""
    return _FOREIGN.get(f.kind.__name__) if isinstance(f, Foreign) else _WRITERS.get(type(f))


def pole_of(f: op.Operation) -> int | None:
    """Return the argument at whose 0 an operation is infinite, if it has one."""
    if isinstance(f, op.Log) or (isinstance(f, op.Power) and f.p < 0):
        return 0
    return -1 if isinstance(f, op.Ratio | op.SquaresOver | op.RelativeEntropy) else None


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
