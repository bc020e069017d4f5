"""The scores as Markdown, and the check of each bound against each feasible point."""

from collections.abc import Iterator, Mapping

from benchmarks.rivals.contest import Score
from cvxcache.core.problem import FEASIBILITY, Problem, improvement

OURS = "cvxcache"

HEADER = (
    "| Problem | Solver | Objective | Against ours | Proven gap | Time, s | Peak, MB | Outcome |\n"
    "|---|---|--:|--:|--:|--:|--:|---|"
)

LEGEND = (
    "Each solver has {limit:g} s and a fresh process. *Against ours* is the relative gain in "
    "objective over cvxcache: a positive one, in bold, is a loss for cvxcache, and *equal* is "
    "within 1e-9. *Proven gap* is from the solver's own bound."
)


def row(problem: Problem, solver: str, score: Score, ours: Score) -> str:
    """Return one solver's line."""
    against = gap = ""
    if score.objective is not None:
        if solver != OURS and ours.objective is not None and not problem.equilibrium:
            gain = improvement(problem.sense, score.objective, ours.objective)
            against = "equal" if abs(gain) <= 1e-9 else f"{gain:+.1e}"
            against = f"**{against}**" if gain > 1e-9 else against
        gap = "none" if score.bound is None else f"{abs(score.bound / score.objective - 1):.1e}"
    aim = "equilibrium" if problem.equilibrium else problem.sense
    cells = [
        f"`{problem.name}` ({aim})" if solver == OURS else "",
        solver,
        _shown(score.objective, "#.8g"),
        against,
        gap,
        _shown(score.seconds, ".2f"),
        _shown(score.peak and 1000 * score.peak, ".0f"),
        score.outcome.replace("|", "/"),
    ]
    return f"| {' | '.join(cells)} |"


def contradictions(problem: Problem, scores: Mapping[str, Score]) -> Iterator[str]:
    """Yield a sentence for each feasible point that passes someone's bound."""
    bounds = {name: s.bound for name, s in scores.items() if s.bound is not None}
    values = {name: s.objective for name, s in scores.items() if s.objective is not None}
    for prover, bound in bounds.items():
        for finder, value in values.items():
            if improvement(problem.sense, value, bound) > FEASIBILITY:
                yield (
                    f"`{problem.name}`: {finder} has a feasible point of {value:.10g}, "
                    f"which passes the bound {bound:.10g} of {prover}."
                )


def _shown(value: float | None, form: str) -> str:
    return "" if value is None else format(value, form)
