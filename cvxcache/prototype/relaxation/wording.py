"""A relaxation in words."""

from collections import Counter

import numpy as np

from cvxcache.prototype.relaxation.relaxed import COVERED, LIFTED, Relaxed
from cvxcache.prototype.symbolic.formulas import brief

_MOST_LINES = 12
_HOW = {
    LIFTED: "each product of two entries becomes an entry of X, and X = x xᴴ becomes X ⪰ x xᴴ",
    COVERED: "|g(θ)ᵀw|² is at most R·‖g(θ)‖², where a constraint keeps ‖w‖² ≤ R",
    "McCormick envelope": "a·b is held by the four planes that the ranges of a and b give",
    "secant": "a curve is replaced by its chord over the range of its argument",
}


def described(relaxed: Relaxed, kind: str, known: float | None) -> list[str]:
    """Return the lines that say what was relaxed. `known` is the objective of a cutoff's point."""
    program, layout = relaxed.program, relaxed.program.layout
    terms = Counter[tuple[str, str]]()
    for use in relaxed.uses:
        for source, count in Counter(use.node.sources[use.entries].tolist()).items():
            terms[
                use.rule or "no rule: only its range is kept", brief(program.sources[source], 70)
            ] += count
    lines = [
        f"  {term}: {rule} ({count} of them)".removesuffix(" (1 of them)")
        for (rule, term), count in terms.items()
    ]
    lines = _some(lines) + [
        f"  {v.name}: may take any value in its box, whole or not" for v in layout if v.whole.any()
    ]
    if kind == "geometric":
        lines.append("  it is convex in the logarithms of its variables")
    lines = ["Relaxed:", *lines] if lines else ["Nothing is relaxed: the problem is convex."]
    rules = " ".join(use.rule for use in relaxed.uses)
    if how := [f"  {rule}: {text}" for rule, text in _HOW.items() if rule in rules]:
        lines += ["How:", *how]
    if relaxed.blocks:
        sizes = Counter(
            (
                len(b.coordinates) + 1,
                ", ".join(v.name for v in layout if layout.mask([v.name])[b.coordinates].any()),
            )
            for b in relaxed.blocks
        )
        lines.append("Matrices, with a complex entry as two real ones and a last row for 1:")
        lines += _some(
            [f"  {count} of order {n}, over {names}" for (n, names), count in sizes.items()]
        )
    ranged = [v for v in layout if relaxed.ranged[v.span].any()]
    if ranged:
        better = "" if known is None else f", of the points at least as good as {known:.6g}"
        lines.append(f"Ranges{better}:")
        for v in ranged:
            entries = np.arange(v.span.start, v.span.stop)
            if len(entries) <= 6 and not v.form.is_complex:
                ends = [(layout.name_of(k), program.low[k], program.high[k]) for k in entries]
            else:
                ends = [(v.name, program.low[entries].min(), program.high[entries].max())]
            lines += [f"  {name} from {low + 0:.4g} to {high + 0:.4g}" for name, low, high in ends]
    return lines


def _some(lines: list[str]) -> list[str]:
    more = len(lines) - _MOST_LINES
    return lines[:_MOST_LINES] + [f"  and {more} more"] * (more > 0)
