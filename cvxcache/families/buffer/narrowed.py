"""`buffer` under added linear constraints. See `Extensible`.

Bounds on the variables narrow each pico's own choice. A row is priced if it sees a pico's
placement only through its cached volume and its missed bits. A linear program mixes the picos'
choices so far, and its duals are the next prices.
"""

import numpy as np
from scipy import sparse

from cvxcache.blocks.linear_program import maximise_linear
from cvxcache.core.fields import Array
from cvxcache.core.loop import Step, iterate
from cvxcache.core.problem import Point, is_feasible
from cvxcache.core.run import Run
from cvxcache.families.buffer.model import Buffer
from cvxcache.families.buffer.priced import Pico
from cvxcache.prototype.narrowing import CLOSED_GAP, Added, solve_relaxation

_HIGHEST_PRICE = 1e4
"""The most that a row's price can be, in delays for a whole store, catalogue or band."""


def narrowed(model: Buffer, run: Run, added: Added) -> Point:
    """Return the plain optimum if it meets the additions, and else the best mixture."""
    plain = solve_relaxation(run, model)
    if is_feasible(run.problem, plain):
        return plain
    lower, upper = np.maximum(added.lower["placement"], 0), np.minimum(added.upper["placement"], 1)
    least = np.maximum(added.lower["bandwidth"], 0)
    most = np.minimum(added.upper["bandwidth"], model.bandwidth)
    seed = {"placement": lower, "bandwidth": np.clip(model.bandwidth / most.size, least, most)}
    run.status = "iteration_limit"
    if np.any(lower > upper) or np.any(least > most) or not 0 < model.objective(seed) < np.inf:
        return plain
    picos = [Pico(model, m, (lower[m], upper[m]), (least[m], most[m])) for m in range(most.size)]
    market = _Market(model, added, picos, seed)
    if market.unpriced:
        run.note(
            f"the bound leaves out {market.unpriced:,} added rows that tell files apart: valid, "
            "but it may be loose"
        )

    def update(point: Point, k: int) -> Step:
        mixture, value, bound = market.trade()
        run.prove(bound)
        return Step(mixture, 1 - (run.bound or 0.0) / value if value > 0 else 0.0)

    point = iterate(
        run, update, seed, max_iterations=100, tolerance=CLOSED_GAP / 50, phase="prices"
    )
    closed = (run.bound or 0.0) >= (1 - CLOSED_GAP) * model.objective(point)
    run.status = "converged" if closed else "iteration_limit"
    if closed and is_feasible(run.problem, point):
        run.metrics["bandwidth_price"] = market.bandwidth_price
    return point if np.isfinite(model.objective(point)) else plain


class _Market:
    """The priced rows, row × pico × (cached, missed, bandwidth), and the picos' offers so far."""

    def __init__(self, model: Buffer, added: Added, picos: list[Pico], seed: Point) -> None:
        self._model, self._picos = model, picos
        traffic = model.popularity * model.sizes
        basis = np.array([model.sizes / model.sizes.sum(), -traffic / traffic.sum()])
        whole = np.array([model.sizes.sum(), traffic.sum(), model.bandwidth])
        rows, limits, equal = [np.tile([0.0, 0.0, 1.0], (len(picos), 1))], [1.0], [False]
        table, fit = added.rows["placement"], np.linalg.pinv(basis, rcond=1e-10)
        # A row on fewer files than are wanted cannot be a multiple of their sizes or traffic.
        entries = np.diff(table.indptr)
        for k in np.flatnonzero((entries == 0) | (entries >= np.count_nonzero(traffic))):
            row = table[[k]].toarray().reshape(len(picos), -1)
            parts = row @ fit
            if np.abs(parts @ basis - row).sum() <= 1e-12 * np.abs(row).sum():
                hertz = added.rows["bandwidth"][[k]].toarray().T * model.bandwidth
                size = max(np.abs(parts).max(), np.abs(hertz).max())
                rows.append(np.hstack([parts * (np.abs(parts) > 1e-13 * size), hertz]) / size)
                limits.append((added.limits[k] + parts[:, 1].sum()) / size)
                equal.append(added.equal[k])
        self._rows, self._limits, self._equal = (
            np.array(rows) / whole,
            np.array(limits),
            np.array(equal),
        )
        self.unpriced, self.bandwidth_price = added.limits.size + 1 - len(rows), 0.0
        self._offers: list[Point] = []
        self._delays: list[Array] = []
        self._uses: list[Array] = []
        self._unit = model.objective(seed)
        self._add(seed)

    def trade(self) -> tuple[Point, float, float]:
        """Return the best mixture, its mixed delay, and the bound that its prices prove."""
        picos, rows, rounds = len(self._picos), self._limits.size, len(self._offers)
        slack = np.hstack([-np.eye(rows), np.eye(rows)[:, self._equal]])
        matrix = sparse.block_array(
            [
                [sparse.csr_array(np.hstack(self._uses)), slack],
                [sparse.hstack([sparse.eye_array(picos)] * rounds), None],
            ]
        )
        scale = 1e3 / self._unit  # the solver's tolerance is absolute
        cost = np.append(
            np.ravel(self._delays), np.full(slack.shape[1], _HIGHEST_PRICE * self._unit)
        )
        limits, equal = (
            np.append(self._limits, np.ones(picos)),
            np.append(self._equal, [True] * picos),
        )
        found = maximise_linear(
            -scale * cost, matrix, limits, equal, np.tile([0, np.inf], (cost.size, 1))
        )
        assert found is not None  # the slacks admit any mixture
        weights, prices = (
            found.x[: rounds * picos].reshape(rounds, picos),
            found.prices[:rows] / scale,
        )
        weights /= weights.sum(axis=0)
        # Mixing what is left uncached keeps a whole file whole.
        mixture = {
            "placement": 1
            - sum(
                w[:, None] * (1 - o["placement"])
                for w, o in zip(weights, self._offers, strict=True)
            ),
            "bandwidth": np.sum(weights * [offer["bandwidth"] for offer in self._offers], axis=0),
        }
        each = np.tensordot(prices, self._rows, 1)
        paid, placement, bandwidth = zip(
            *(p.respond(*own) for p, own in zip(self._picos, each, strict=True)), strict=True
        )
        self._add({"placement": np.array(placement), "bandwidth": np.array(bandwidth)})
        self.bandwidth_price = float(prices[0] / self._model.bandwidth)
        bound = sum(paid) - prices @ self._limits - 1e-11 * np.abs(prices).sum() * picos
        return mixture, -found.value / scale, float(bound)

    def _add(self, offer: Point) -> None:
        model, placement = self._model, offer["placement"]
        amounts = np.transpose(
            [placement @ model.sizes, model.missed(placement), offer["bandwidth"]]
        )
        self._offers.append(offer)
        self._delays.append(np.minimum(np.sum(model.delays(offer), axis=0), 1e9 * self._unit))
        self._uses.append(np.sum(self._rows * amounts, axis=2))
