"""Random games, and the closed-form best response beside its CVXPY reference."""

from typing import Any

import numpy as np

from cvxcache.core.comparison import Comparison, Instance, Reference
from cvxcache.core.problem import Point
from cvxcache.families.tiers.game.closed_form import best_response
from cvxcache.families.tiers.game.model import Game
from cvxcache.families.tiers.multicast.comparisons import draw_band


def draw_game(rng: np.random.Generator, size: int) -> Game:
    """Return a game over `size` files, among one to four players."""
    return Game(**draw_band(rng, size))


def comparisons() -> list[Comparison]:
    """Return the best response."""
    return [
        Comparison(
            name="game/best-response",
            summary="the placement `iterate`, with row `player` (from 0) at its best response",
            source="Wang, Lemma 5",
            sense="max",
            draw=_draw,
            closed_form=_closed_form,
            reference=_reference,
            objective=lambda i, point: float(_game(i).utilities(point["placement"])[_player(i)]),
            violation=_violation,
        )
    ]


def _draw(rng: np.random.Generator, size: int) -> Instance:
    data = draw_band(rng, size)
    iterate = Game(**data).start(rng)["placement"]
    return data | {"iterate": iterate, "player": int(rng.integers(len(iterate)))}


def _game(instance: Instance) -> Game:
    return Game(**{key: x for key, x in instance.items() if key not in ("iterate", "player")})


def _player(instance: Instance) -> int:
    return int(instance["player"])


def _closed_form(**instance: Any) -> Point:
    return best_response(_game(instance), {"placement": instance["iterate"]}, _player(instance))


def _violation(instance: Instance, point: Point) -> float:
    moved = np.delete(point["placement"] - instance["iterate"], _player(instance), axis=0)
    return max(*_game(instance).violations(point).values(), float(np.abs(moved).max(initial=0)))


def _reference(instance: Instance, solver: str) -> Reference:
    from cvxcache.families.tiers.game.convex import Response

    response = Response(_game(instance), tier=_player(instance), parametrised=False)
    solution = response.at({"placement": instance["iterate"]}).solve(solver=solver, fall_back=False)
    return Reference(solution.point, solution.accurate)
