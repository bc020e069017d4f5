"""Best-response dynamics, and what competition loses against the joint design."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import Field

from cvxcache.core.loop import Step, blend, iterate
from cvxcache.core.problem import Point
from cvxcache.core.run import Run
from cvxcache.families.tiers.game import closed_form
from cvxcache.families.tiers.game.model import Game
from cvxcache.families.tiers.methods import best

if TYPE_CHECKING:
    from cvxcache.core.subproblem import Subproblem


def best_response(
    problem: Game, run: Run, *, step: Annotated[float, Field(gt=0, le=1)] = 1.0
) -> Point:
    """Let each player in turn maximise its own utility: Algorithm 4 of Wang et al.

    An iteration is one move by every player. With `step` below 1 a player goes only that part of
    the way, which calms a game whose best responses cycle.
    """
    responses = [_responder(problem, run, player) for player in range(problem.cache.size)]

    def play(point: Point, k: int) -> Step:
        before = problem.stationarity(point)
        for respond in responses:
            point = blend(point, respond(point), step)
        residual = problem.stationarity(point)
        # A conic solver's own error puts a floor under the residual.
        stalled = run.engine == "cvxpy" and residual > 0.99 * before
        return Step(
            point, 0 if stalled and problem.is_equilibrium(point["placement"]) else residual
        )

    try:
        point = iterate(run, play, tolerance=1e-11, keep="last")
    finally:  # also at the time limit and on Ctrl-C
        _say_if_unsettled(problem, run, step)
    _compare_with_joint(problem, run, point)
    return point


def builders() -> dict[str, Callable[..., "Subproblem[Any]"]]:
    """Return the builders of one player's best response, and of everyone's at once."""
    from cvxcache.families.tiers.game.convex import Response

    return {"response": Response, "responses": partial(Response, tier=None)}


def _responder(problem: Game, run: Run, player: int) -> Callable[[Point], Point]:
    if run.engine == "closed-form":
        return partial(closed_form.best_response, problem, player=player)
    response = builders()["response"](problem, tier=player)
    return lambda point: run.solve(response, point).point


def _say_if_unsettled(problem: Game, run: Run, step: float) -> None:
    if run.best is None or problem.is_equilibrium(run.best[1]["placement"]):
        return
    gains = problem.deviation_gains(run.best[1]["placement"])
    run.warn(
        f"not an equilibrium: after round {run.iterations}, {problem.tier_labels[gains.argmax()]} "
        f"can still gain {gains.max():.2g} alone; allow more rounds, or if the responses cycle, "
        f"set the option step={step / 2:g}"
    )


def _compare_with_joint(problem: Game, run: Run, point: Point) -> None:
    """Record the joint design's value. It starts from `point` too, so it is never the worse."""
    model = problem.joint()
    inner = run.inner(model)
    inner.engine, inner.start = "closed-form", point
    joint = best(model, inner)
    value = problem.objective(joint)
    run.metrics |= {
        "joint_objective": value,
        "joint_bound": inner.bound,
        "joint_utilities": problem.utilities(joint["placement"]),
        "joint_loss": 1 - problem.objective(point) / value if value else 0.0,
    }
