"""The two learners: the paper's stochastic SCA, and the best answer to the counts so far."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from cvxcache.core import fields
from cvxcache.core.fields import Array
from cvxcache.core.loop import iterate
from cvxcache.core.result import Engine
from cvxcache.core.run import Run
from cvxcache.families.tiers import methods
from cvxcache.families.tiers.model import TierProblem
from cvxcache.families.tiers.online.closed_form import maximise_slot
from cvxcache.families.tiers.online.learner_base import Learner, State

if TYPE_CHECKING:
    from cvxcache.families.tiers.online.convex import SlotSurrogate


class StochasticSca(Learner):
    """Algorithm 3 of Ye et al.: one surrogate a slot, around a running estimate of the gradient.

    After t slots with requests, the newest has the weight ρ = t^-`gradient_exponent` in the
    gradient, and the placement moves ω = t^-`step_exponent` of the way. Theorem 3
    needs 1/2 < `gradient_exponent` < `step_exponent` ≤ 1. See `Learner` for the rest.
    """

    method = "stochastic-sca"

    def __init__(
        self,
        network: TierProblem,
        *,
        gradient_exponent: float = 0.9,
        step_exponent: float = 0.95,
        start: Array | None = None,
        engine: Engine = "closed-form",
    ) -> None:
        super().__init__(network, start=start, engine=engine)
        exponents = {"gradient_exponent": gradient_exponent, "step_exponent": step_exponent}
        self._settings = {k: fields.number(k, v, least=0, most=1) for k, v in exponents.items()}
        self._state |= {"updates": 0, "gradient": np.zeros_like(self.placement)}

    @cached_property
    def _surrogate(self) -> "SlotSurrogate":
        from cvxcache.families.tiers.online.convex import SlotSurrogate

        return SlotSurrogate(self.network)

    def _learn(self, counts: Array, run: Run) -> State:
        if not counts.any():  # ξ is 0/0
            return {}
        t, before, settings = self._state["updates"] + 1, self._state["placement"], self._settings
        weight = t ** -settings["gradient_exponent"]
        demand, memory = weight * counts / counts.sum(), (1 - weight) * self._state["gradient"]
        if run.engine == "closed-form":
            target = maximise_slot(self.network, before, demand, memory)
        else:
            self._surrogate.demand, self._surrogate.memory = demand, memory
            target = run.solve(self._surrogate, {"placement": before}).point["placement"]
        placement = before + t ** -settings["step_exponent"] * (target - before)
        gradient = memory + demand * self.network.success.gradient(placement)
        return {"updates": t, "placement": placement, "gradient": gradient}


class RunningCounts(Learner):
    """The best placement for the requests counted so far.

    Each slot first multiplies the counts by 1 - `forgetting`, so about 1/`forgetting` slots are
    remembered. It then improves the last placement by BSUM, and solves afresh whenever a third
    of the counts are new. `seed` orders files with equal counts. See `Learner` for the rest.
    """

    method = "best"

    def __init__(
        self,
        network: TierProblem,
        *,
        forgetting: float = 0.0,
        seed: int = 0,
        start: Array | None = None,
        engine: Engine = "closed-form",
    ) -> None:
        super().__init__(network, start=start, engine=engine)
        self._settings = {
            "forgetting": fields.number("forgetting", forgetting, least=0, most=1),
            "seed": fields.integer("seed", seed),
        }
        self._state |= {"counts": np.zeros(network.popularity.size), "fresh": 0.0}

    def _learn(self, counts: Array, run: Run) -> State:
        kept = 1 - self._settings["forgetting"]
        total = kept * self._state["counts"] + counts
        fresh = kept * self._state["fresh"] + float(counts.sum())
        if not counts.any():
            return {"counts": total, "fresh": fresh}
        afresh = bool(3 * fresh >= total.sum())
        order = blind_order(total.size, self._settings["seed"])
        estimate = self.network.with_popularity(total, order)
        inner = run.inner(estimate)
        inner.start, inner.tolerance = {"placement": self._state["placement"][:, order]}, 1e-5
        inner.rng = np.random.default_rng([self._settings["seed"], self.slots])
        if afresh:
            point = methods.best(estimate, inner, starts=1)
        else:
            point = iterate(inner, methods.block_sweep(estimate, inner), max_iterations=3)
        placement = point["placement"][:, np.argsort(order)]
        return {"counts": total, "fresh": 0.0 if afresh else fresh, "placement": placement}


def blind_order(files: int, seed: int) -> Array:
    """Return a shuffle of the files, for breaking ties: their order may betray their popularity."""
    return np.random.default_rng([seed, files, 1]).permutation(files)
