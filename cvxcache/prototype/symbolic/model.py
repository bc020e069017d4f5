"""The convex model of a program around a point: the rules, applied from the top down."""

from dataclasses import dataclass, replace
from math import isqrt
from typing import Literal

import numpy as np

from cvxcache.core.fields import Array
from cvxcache.prototype.symbolic import operations as op
from cvxcache.prototype.symbolic import rules
from cvxcache.prototype.symbolic.atoms import Unsupported
from cvxcache.prototype.symbolic.cones import Answer, Conic, untriangle
from cvxcache.prototype.symbolic.formulas import brief
from cvxcache.prototype.symbolic.linear import Linear
from cvxcache.prototype.symbolic.program import Condition, Node, Program
from cvxcache.prototype.symbolic.scaling import State
from cvxcache.prototype.symbolic.sketch import Operand, Sketch

Order = Literal["bound", "first", "flat"]
""""bound" is the surrogate. "first" keeps only true convex curvature, and takes tangents of the
rest. "flat" keeps only kinks. The last two test a point, and bound nothing."""

_INSIDE = 0.1
"""How far inside its domain an argument is sent, beside its step."""


@dataclass(frozen=True)
class Use:
    """A rule, as it was applied to some of a node's entries."""

    node: Node
    entries: Array
    side: int
    rule: rules.Rule


class Model:
    """A conic program whose variables start with the scaled changes of `coordinates`.

    Parameters
    ----------
    free
        The coordinates that may move; by default all.
    weights
        By row, the price of each unit of violation; NaN for a row that must hold. A matrix takes
        the price of its first row.
    goal
        "objective"; or "feasible", for the least violation alone; or "inside", for the way into
        the operations' domains.
    integral
        Keep integer coordinates whole.
    """

    def __init__(
        self,
        state: State,
        *,
        order: Order = "bound",
        free: Array | None = None,
        weights: Array | None = None,
        goal: Literal["objective", "feasible", "inside"] = "objective",
        integral: bool = False,
    ) -> None:
        program, n = state.program, len(state.x)
        self.state, self.order, self.uses = state, order, list[Use]()
        self._placed: list[tuple[Condition, Array, slice, int]] = []
        with np.errstate(all="ignore"):
            s = self._sketch = Sketch(state, free, order == "bound")
            costs = [Linear.of(0)]
            if goal == "objective":
                costs.append(
                    Operand(s, np.array([program.objective])).above - state.rows[program.objective]
                )
            for condition in program.conditions:
                if goal != "inside" or program.affine[condition.rows].all():
                    costs += self._require(condition, weights)
            s.label = ""
            if goal == "inside":
                costs += [cost for node in program.nodes for cost in self._enter(node)]
            if weights is not None:
                self._enclose()
            cost = Linear.stack(costs)
            cost = s.use(cost.summed(len(cost)))
            self._descend()
            whole = program.layout.whole & integral & (s.scales[:n] > 0)
            self.scales = np.where(whole, 1, s.scales[:n])
            self.conic, self.coordinates, self._units = s.conic(cost, self.scales)
        self.unit = float(self._units[-1])
        """What one unit of the conic cost is worth."""
        self.offset = float(cost.constant[0])
        if whole[self.coordinates].any():
            marks = np.zeros(len(self.conic.cost), dtype=bool)
            marks[: len(self.coordinates)] = whole[self.coordinates]
            self.conic = replace(self.conic, whole=marks)

    @property
    def exact(self) -> bool:
        """Whether the model is the program itself, which is then convex."""
        return all(use.rule.exact for use in self.uses)

    def pulled(self, weights: Array | float, toward: Array | None = None) -> Conic:
        """Return the conic program with Σ weights·(u - toward)²/2 added, in the cost's units."""
        proximal, cost, count = (
            np.zeros(len(self.conic.cost)),
            self.conic.cost.copy(),
            len(self.coordinates),
        )
        proximal[:count] = np.broadcast_to(weights, len(self.scales))[self.coordinates]
        if toward is not None:
            cost[:count] -= (
                proximal[:count]
                * (toward - self.state.x)[self.coordinates]
                / self.scales[self.coordinates]
            )
        return replace(self.conic, proximal=proximal, cost=cost)

    def point(self, u: Array) -> Array:
        """Return the coordinates that a solution stands for."""
        x, moved = self.state.x.copy(), self.coordinates
        x[moved] += self.scales[moved] * u[: len(moved)]
        return (
            np.where(self.state.program.layout.whole, x.round(), x)
            if self.conic.whole is not None
            else x
        )

    def value(self, u: Array) -> float:
        """Return the model's objective at a solution, in the program's units."""
        return float(
            self.state.rows[self.state.program.objective]
            + self.offset
            + self.unit * self.conic.cost @ u
        )

    def prices(self, answer: Answer) -> Array:
        """Return, by row, how far the objective falls for each unit by which the row may rise."""
        prices = np.zeros(len(self.state.rows))
        if answer.duals is None:
            return prices
        duals = answer.duals[: len(self._units) - 1] * self.unit / self._units[:-1]
        for condition, rows, placed, sign in self._placed:
            if condition.relation == "psd":
                roots = self.state.roots(condition.rows)
                prices[rows] = (untriangle(duals[placed]) / np.outer(roots, roots)).ravel()
            else:
                prices[rows] += sign * duals[placed]
        return prices

    def _require(self, condition: Condition, weights: Array | None) -> list[Linear]:
        """Add a condition, and return the costs of its slacks."""
        s, state = self._sketch, self.state
        rows, s.label = np.arange(condition.rows.start, condition.rows.stop), condition.label
        if condition.relation == "psd":
            if not s.steps[rows].any():
                return []
            roots, costs = state.roots(condition.rows), []
            matrix = Operand(s, rows).matrix(roots, -1) / np.outer(roots, roots).ravel()
            if weights is not None and weights[rows[0]] >= 0:
                slack = s.fresh(1)
                s.nonneg(slack)
                matrix += slack[np.zeros(len(rows), dtype=np.intp)] * np.eye(len(roots)).ravel()
                costs.append(slack * (weights[rows[0]] * state.sizes[rows[0]]))
            self._placed.append((condition, rows, s.semidefinite(matrix), 1))
            return costs
        rows, costs = rows[s.steps[rows] > 0], []
        soft = np.zeros(len(rows), dtype=bool) if weights is None else weights[rows] >= 0
        if condition.relation == "==":
            plain = s.affine[rows] & ~soft
            self._placed.append(
                (condition, rows[plain], s.add("zero", -Operand(s, rows[plain]).above), 1)
            )
            rows, soft = rows[~plain], soft[~plain]
        slack = Linear.of(np.zeros(len(rows)))
        if weights is not None and soft.any():
            own = s.fresh(int(soft.sum())) * state.sizes[rows[soft]]
            s.nonneg(own)
            slack, costs = (
                own.gathered(np.flatnonzero(soft), len(rows)),
                [own * weights[rows[soft]]],
            )
        for sign in (1, -1) if condition.relation == "==" else (1,):
            self._placed.append(
                (condition, rows, s.nonneg(slack - Operand(s, rows, sign).above), sign)
            )
        return costs

    def _enclose(self) -> None:
        """Keep the variables in their box, which the signs of terms rest on."""
        s, x = self._sketch, self.state.x
        for limit, sign in zip(self.state.program.box, (1, -1), strict=True):
            known = np.flatnonzero(np.isfinite(limit) & (s.scales[: len(x)] > 0))
            s.nonneg((s.changes(known) + (x - limit)[known]) * sign)

    def _enter(self, node: Node) -> list[Linear]:
        """Return the costs that draw a node's arguments into its domain."""
        s, costs = self._sketch, []
        tables = node.split(np.arange(node.rows.start, node.rows.stop))
        for rows in tables[0] if isinstance(node.operation, op.LogDet) else ():
            if self.state.defined[rows].all():
                a, order, slack = Operand(s, rows), isqrt(len(rows)), s.fresh(1)
                roots = np.sqrt((np.abs(a.value) + a.step)[:: order + 1])
                shift = (slack[np.zeros(len(rows), dtype=np.intp)] - _INSIDE) * np.eye(
                    order
                ).ravel()
                s.semidefinite(a.matrix(roots, -1) / np.outer(roots, roots).ravel() + shift)
                costs.append(slack)
        for k in (1,) if isinstance(node.operation, op.Ratio) else node.operation.positive:
            rows = tables[k].ravel()
            a = Operand(s, rows[self.state.defined[rows] & (s.steps[rows] > 0)])
            if isinstance(node.operation, op.Ratio):
                a = a.times(np.where((a.value < 0) | (a.times(-1).least >= 0), -1.0, 1.0))
            slack = s.fresh(len(a))
            margin = np.where(a.value > 0, np.minimum(a.value / a.step, _INSIDE) / 2, _INSIDE)
            s.nonneg(a.below / a.step + slack - margin)
            costs.append(slack)
        for slack in costs:
            s.nonneg(slack)
        return costs

    def _descend(self) -> None:
        s, program = self._sketch, self.state.program
        sides = np.zeros((2, program.size), dtype=bool)
        s.wanted(program.top, program.objective, sides)
        flat = np.zeros(program.size, dtype=bool)
        if self.order != "bound":  # curvature under an equality would pin the point
            flat[program.rows[program.where("==")].columns] = True
        for node in reversed(program.nodes):
            table = np.arange(node.rows.start, node.rows.stop)
            for side, wanted in zip(
                (1, -1), sides[:, node.out] & (s.scales[node.out] > 0), strict=True
            ):
                if wanted.any():
                    self._bound(node, node.split(table), side, wanted, flat[node.out])
            s.wanted(node.form, node.rows.start, sides)
            if flat[node.out].any():
                flat[
                    node.form.columns[np.repeat(flat[node.out], sum(node.widths))[node.form.rows]]
                ] = True

    def _bound(self, node: Node, tables: list[Array], side: int, left: Array, flat: Array) -> None:
        """Give each wanted entry of a node the first rule that applies to it."""
        s, f = self._sketch, node.operation
        table = rules.RULES if self.order == "bound" else [rules.SPLIT, rules.KEEP, rules.TANGENT]
        operands = [Operand(s, rows.ravel()) for rows in tables]
        try:
            for rule in table:
                chosen = left & rule.applies(f, side, *operands)
                if self.order != "bound" and rule is not rules.SPLIT:
                    straight = flat | (self.order == "flat" and f.smooth)
                    chosen = left if rule is rules.TANGENT else chosen & ~straight
                if chosen.any():
                    entries = np.flatnonzero(chosen)
                    parts = [Operand(s, rows[entries].ravel()) for rows in tables]
                    rule.write(s, f, side, s.outputs(node.out.start + entries, side), *parts)
                    self.uses.append(Use(node, entries, side, rule))
                    if not (left := left & ~chosen).any():
                        return
            raise Unsupported(f"has no rule that bounds it from {'above' if side > 0 else 'below'}")
        except Unsupported as error:
            source = self.state.program.sources[node.sources[np.argmax(left)]]
            raise Unsupported(
                f"{type(source).__name__} {error}, in {brief(source)}; write it with other atoms, "
                "or give it a rule with cvxcache.register_rule"
            ) from None


def by_label(program: Program, prices: Array) -> dict[str, Array]:
    """Return the prices of a program's rows in the shapes of the user's constraints."""
    found = {}
    for c in program.conditions:
        values = prices[c.rows]
        if c.complex and c.relation == "psd":
            blocks = values.reshape(2, c.shape[0], 2, -1)
            values = 2 * (blocks[0, :, 0] + 1j * blocks[1, :, 0])
        elif c.complex:
            values = np.array([1, 1j]) @ values.reshape(2, -1)
        if not c.declared:
            found[c.label] = values.reshape(c.shape)
    return found
