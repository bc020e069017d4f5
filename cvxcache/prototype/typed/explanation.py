"""What the rules did to a typed problem, in words and formulas."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from cvxcache.core.text import aligned
from cvxcache.prototype.symbolic import operations as op
from cvxcache.prototype.symbolic import rules
from cvxcache.prototype.symbolic.formulas import Writer, escaped
from cvxcache.prototype.symbolic.model import Model, Use
from cvxcache.prototype.typed.descent import soft_rows
from cvxcache.prototype.typed.statement import Statement

_MOST_ALIKE = 3
_CONES = {
    "zero": "zero",
    "nonneg": "non-negative",
    "soc": "second-order",
    "psd": "semidefinite",
    "exp": "exponential",
    "power": "power",
}


@dataclass(frozen=True)
class Item:
    """One term, and what stands in for it. `where` says what the formula's letters are."""

    term: str
    side: int
    rule: rules.Rule
    formula: str
    where: dict[str, str]


def explain(problem: Statement, model: Model, *, latex: bool) -> str:
    """Return the text of `explain`."""
    write = Writer(latex=latex)
    goal = write(problem.typed.objective.expr)
    items, left_out = _items(model, write)
    if latex:
        return _latex(problem, goal, items, left_out, write)
    lines = [f"{problem.name}: {problem.sense}imise {goal}"]
    lines += aligned(
        [[label, write(c)] for label, c in list(problem.constraints.items())[:24]], "  "
    )
    lines += ["", *_remarks(problem, model)]
    for item in items:
        side = {1: "from above", -1: "from below", 0: "rewritten"}[item.side]
        rows = [["rule", f"{item.rule.name}, {side} ({item.rule.known_as})"]]
        rows += [[("<=", "=", ">=")[1 - item.side], item.formula]] * bool(item.formula)
        rows += [[f"{letter} is", text] for letter, text in item.where.items()]
        lines += ["", item.term, *aligned(rows, "  ")]
    lines += [f"\nand {left_out:,} more terms of the same kinds"] * bool(left_out)
    if write.data:
        lines += [
            "",
            "data",
            *aligned([[name, _summary(x)] for name, x in list(write.data.values())[:24]], "  "),
        ]
    conic = model.conic
    cones = Counter[str]()
    for block in conic.cones:
        cones[_CONES[block.kind]] += block.count
    sizes = [
        ["variables", f"{len(conic.cost):,}"],
        ["rows", f"{len(conic.offset):,}"],
        ["non-zeros", f"{conic.matrix.nnz:,}"],
        ["cones", ", ".join(f"{n:,} {kind}" for kind, n in cones.items())],
    ]
    return "\n".join([*lines, "", "as the solver sees it", *aligned(sizes, "  ")])


def _remarks(problem: Statement, model: Model) -> Iterator[str]:
    program = problem.program
    if problem.convex:
        yield "It is convex, so it is its own surrogate, and only its scales are changed."
    else:
        yield "Each term below is replaced by a bound that touches it at the iterate, marked 0."
        yield "Arguments are bounded in turn, and every other term is kept as it is."
    if any(use.rule.name == "ratio" for use in model.uses):
        yield "Where a ratio's top is near 0 or below it, a / b is taken as (a + k) / b - k / b."
    if problem.geometric and not problem.convex:
        yield "It is a geometric program, so the methods solve it once, in logarithms, instead."
    if len(problem.blocks) > 1:
        yield f"The blocks of `alternating` are: {'; '.join(b.name for b in problem.blocks)}."
    soft = np.isin(np.arange(len(program.rows)), soft_rows(program))
    for c in program.conditions:
        if soft[c.rows].any():
            yield (
                f"{c.label} is a non-linear equality: both its sides are bounded, and a "
                "violation is charged (exact penalty)."
            )
    if whole := [v.name for v in program.layout if v.whole.any()]:
        yield f"The integers of {', '.join(whole)} are relaxed, then rounded and exchanged."


def _items(model: Model, write: Writer) -> tuple[list[Item], int]:
    sources, seen, alike = model.state.program.sources, set(), Counter[Any]()
    items, left_out = [], 0
    falling = defaultdict[int, set[int]](set)  # by split logarithm, the sides of its divisor's
    for use in model.uses:
        if use.rule.exact and use.rule is not rules.SPLIT:
            continue
        side = 0 if use.rule is rules.SPLIT else use.side
        for index in np.unique(use.node.sources[use.entries]):
            source, kind = sources[index], (use.rule.known_as, side, use.node.operation)
            if use.rule is rules.SPLIT:
                falling[id(source)].add(-use.side)
            if (id(source), kind) not in seen:
                seen.add((id(source), kind))
                alike[kind] += 1
                if alike[kind] > _MOST_ALIKE:
                    left_out += 1
                else:
                    items.append(_item(use, side, source, write, side in falling[id(source)]))
    return items, left_out


def _item(use: Use, side: int, source: Any, write: Writer, bottom: bool) -> Item:
    f, latex, term = use.node.operation, write.latex, write(source)
    arguments = list(getattr(source, "args", ()))
    formula = use.rule.formulas(f, side)[latex]
    if isinstance(f, op.Same):
        parts = _fraction(source)
        formula = ("log(c b + a) - log(b), for log(c + a / b)", r"\log(c b + a) - \log b")[latex]
        if parts and parts[0].is_constant():
            formula = (
                "log(1 + exp(log(a) - log(b))), convex in b",
                r"\log(1 + e^{\log a - \log b})",
            )[latex]
        return Item(term, side, use.rule, formula, _letters(write, *parts))
    if isinstance(source, cp.log) and (parts := _fraction(source)):
        if isinstance(f, op.LogSumExp):  # with the tangent of log b, it is the tangent in b
            formula = (
                "log(1 + a / b0) - a (b - b0) / (b0 (a + b0))",
                r"\log\left(1 + \frac{a}{b_0}\right) - \frac{a (b - b_0)}{b_0 (a + b_0)}",
            )[latex]
            return Item(term, side, use.rule, formula, _letters(write, *parts))
        a, b = map(write, parts)
        term = r"\log a" if latex else "log(a), in that form"
        return Item(term, side, use.rule, formula, {"a": b if bottom else f"{b} + {a}"})
    if isinstance(f, op.Power) and type(source).__name__ == "DivExpression":
        return Item(
            r"a^{-1}" if latex else f"1 / a, in {term}",
            side,
            use.rule,
            formula,
            _letters(write, arguments[1]),
        )
    if isinstance(f, op.Power) and f.p == 2 and isinstance(arguments[0], cp.abs | cp.Pnorm):
        arguments = arguments[0].args
    if isinstance(source, cp.min | cp.minimum):
        return Item(
            term,
            -side,
            use.rule,
            formula.replace("greatest", "least").replace(r"\max", r"\min"),
            _letters(write, *arguments[:1]),
        )
    count = len(use.node.widths)
    return Item(
        term,
        side,
        use.rule,
        formula,
        _letters(write, *arguments[:count]) if len(arguments) >= count else {},
    )


def _fraction(source: Any) -> list[Any]:
    """Return the top and the bottom of the first ratio of variables inside a logarithm."""
    for x in source.args:
        if type(x).__name__ == "DivExpression" and not x.args[1].is_constant():
            return list(x.args)
        if isinstance(x, cp.atoms.affine.affine_atom.AffAtom) and (found := _fraction(x)):
            return found
    return []


def _letters(write: Writer, *arguments: Any) -> dict[str, str]:
    return dict(zip("ab", map(write, arguments), strict=False))


def _latex(problem: Statement, goal: str, items: list[Item], left_out: int, write: Writer) -> str:
    rows = [rf"\text{{{problem.sense}imise}} \quad & {goal}"]
    rows += [
        rf"\text{{{'subject to' * (not k)}}} \quad & {write(c)}"
        for k, c in enumerate(list(problem.constraints.values())[:24])
    ]
    lines = [r"\begin{align*}", " \\\\\n".join(rows), r"\end{align*}"]
    lines += ["A subscript 0 marks the value at the iterate."] * bool(items)
    for item in items:
        relation = (r"\le", "=", r"\ge")[1 - item.side]
        where = r", \quad ".join(f"{letter} = {text}" for letter, text in item.where.items())
        rows = [
            f"{item.term} &{relation} {item.formula or 'u(a)'}",
            *[rf"&\text{{with }} {where}"] * bool(where),
        ]
        lines += [
            f"By the {escaped(item.rule.known_as)}:",
            r"\begin{align*}",
            " \\\\\n".join(rows),
            r"\end{align*}",
        ]
    lines += [f"The other {left_out} terms of these kinds are treated alike."] * bool(left_out)
    return "\n".join([*lines, *(f"% {name}: {_summary(x)}" for name, x in write.data.values())])


def _summary(x: Any) -> str:
    if x.size <= 6:
        return " ".join(np.array2string(x, precision=4, separator=", ").split())
    sizes = np.abs(x[x != 0]) if x.any() else np.zeros(1)
    kind = " × ".join(map(str, x.shape)) + " complex" * np.iscomplexobj(x)
    return f"{kind}, of sizes {sizes.min():.3g} to {sizes.max():.3g}"
