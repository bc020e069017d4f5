"""A problem typed in CVXPY, as a model: its program, its start and the test of its points."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from copy import copy
from functools import cached_property
from typing import Any, Self

import cvxpy as cp
import numpy as np

from cvxcache.core.errors import InputError, unknown
from cvxcache.core.fields import Array
from cvxcache.core.problem import Point, Problem, decode_arrays
from cvxcache.core.run import Run
from cvxcache.prototype import parts
from cvxcache.prototype.own import Lowered, relabelled
from cvxcache.prototype.parts import Named, Part
from cvxcache.prototype.symbolic.atoms import Unsupported
from cvxcache.prototype.symbolic.intervals import implied_box
from cvxcache.prototype.symbolic.lowering import lower, value_of, variables_of
from cvxcache.prototype.symbolic.model import Model, by_label
from cvxcache.prototype.symbolic.operations import Power
from cvxcache.prototype.symbolic.registered import adopt, registered_for
from cvxcache.prototype.symbolic.rules import Rule
from cvxcache.prototype.symbolic.scaling import State
from cvxcache.prototype.symbolic.starts import scattered
from cvxcache.prototype.symbolic.steps import Stepper, gain
from cvxcache.prototype.typed.blocks import Block, declared_blocks, found_blocks


class Statement(Lowered):
    """See `from_cvxpy`. It is read again when a Parameter or a variable's value has changed.

    Attributes
    ----------
    typed
        The CVXPY problem.
    variables, constraints
        Its variables by name, and its constraints by label.
    convex
        Whether the rules lose nothing on it, once its integers are relaxed.
    given
        The values to start from, of some or all of the variables.
    """

    def __init__(
        self,
        goal: cp.Minimize | cp.Maximize,
        constraints: Mapping[str, cp.Constraint],
        name: str,
        start: Mapping[str, Any],
        blocks: Sequence[Sequence[str]] | None,
        values: Sequence[Any] | None = None,
        registered: Sequence[Rule] = (),
    ) -> None:
        for rule in registered:
            adopt(rule)
        self.name, self.sense = name, "max" if isinstance(goal, cp.Maximize) else "min"
        self.quantity = (
            getattr(goal, "label", None) or getattr(goal.expr, "label", None) or "objective"
        )
        self.constraints, self._start, self._blocks = dict(constraints), dict(start), blocks
        self.typed = cp.Problem(goal, list(constraints.values()))
        self.variables = variables_of([goal, *constraints.values()], {})
        if not self.variables:
            raise InputError("problem: has no variable, so there is nothing to choose")
        for key in self._start.keys() - self.variables.keys():
            raise unknown("variable in start", key, self.variables)
        self._parameters = self.typed.parameters()
        self._frozen = values is not None
        self.memory: dict[str, Point] = {}
        """The last answer, from which a solve starts once a Parameter has changed."""
        self._values = self._current_values() if values is None else list(values)
        self._lower()
        self.given = self._given()

    def __reduce__(self) -> tuple[Any, ...]:
        values = self._values if self._frozen else None
        return type(self), (
            self.typed.objective,
            self.constraints,
            self.name,
            self._start,
            self._blocks,
            values,
            registered_for(self.program),
        )

    def current(self) -> Self:
        if self._frozen:
            return self
        values, given = self._current_values(), self._given()
        if not all(map(np.array_equal, values, self._values)):
            self._lower_at(values)
            given = {**given, **self.memory.get("answer", {})}
        if given.keys() != self.given.keys() or not all(
            np.array_equal(given[k], self.given[k]) for k in given
        ):
            self.given = given
            vars(self).pop("_usual", None)
        if not self._parameters:
            return self
        snapshot = copy(self)
        snapshot._frozen = True
        return snapshot

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def restated(
        self, constraints: Mapping[str, Part], terms: Mapping[str, Part], without: Sequence[str]
    ) -> Problem:
        named, goal = Named(self.variables), self.typed.objective
        added = {label: parts.constraint(label, part, named) for label, part in constraints.items()}
        total = sum((parts.term(label, part, named) for label, part in terms.items()), goal.expr)
        name = f"{self.name.removesuffix(' (extended)')} (extended)"
        kept = relabelled(self.constraints, added, without)
        used = variables_of([total, *kept.values()], {})
        start = {key: value for key, value in self._start.items() if key in used}
        return type(self)(
            type(goal)(total),
            kept,
            name,
            start,
            self._blocks,
            self._values if self._frozen else None,
        )

    def objective(self, point: Point) -> float:
        return self.program.sign * self.state(point).value + 0.0

    def start(self, rng: np.random.Generator | None = None) -> Point:
        state = self._usual if rng is None else self.drawn(rng)
        with suppress(Unsupported):
            state = Stepper().repaired(state)
        return self.point(state)

    def drawn(self, rng: np.random.Generator) -> State:
        """Return a random point in the box."""
        return self._usual.moved(scattered(self._usual, rng))

    @property
    def usual(self) -> Point:
        """The usual start, before it is made feasible."""
        return self.point(self._usual)

    def stationarity(self, point: Point) -> float | None:
        return self.judged(Stepper(), self.state(point))[0]

    def judged(self, stepper: Stepper, state: State) -> tuple[float, State]:
        """Return the relative gain left near a point, and a better point if one was found."""
        left, found = stepper.slope(state, "first")[0], state
        with suppress(Unsupported):
            found = stepper.move(Model(state, free=~self.program.layout.whole)).state
            if found.violation > max(state.violation, 1e-7) or gain(state, found) < 1e-7:
                found = stepper.further(state)
        return max(left, gain(state, found)), found

    def gain_left(self, point: Point, run: Run) -> float | None:
        return self.judged(Stepper.of(run), self.state(point))[0]

    def prices(self, point: Point) -> dict[str, Array]:
        return by_label(self.program, Stepper().slope(self.state(point), "first")[1])

    @cached_property
    def blocks(self) -> list[Block]:
        """The groups of coordinates that `alternating` moves in turn; one if there are none."""
        if self._blocks is not None:
            return declared_blocks(self.program, self._blocks)
        return found_blocks(self.program)

    @contextmanager
    def as_stated(self) -> Iterator[None]:
        """Give the Parameters, for a moment, the values that this model was read with."""
        now = self._current_values()
        changed = [
            (p, old, new)
            for p, old, new in zip(self._parameters, self._values, now, strict=True)
            if not np.array_equal(old, new)
        ]
        try:
            for parameter, old, _ in changed:
                parameter.save_value(old)
            yield
        finally:
            for parameter, _, new in changed:
                parameter.save_value(new)

    @cached_property
    def _usual(self) -> State:
        """The given values, and for the rest a point near the middle, off any symmetry."""
        layout, (low, high) = self.program.layout, self.program.box
        x, known = layout.coordinates(self.given), layout.mask(self.given)
        around = State(self.program, np.where(known, x, np.clip(x, low, high)))
        return State(
            self.program, np.where(known, x, scattered(around, np.random.default_rng(0), 0.1))
        )

    def _current_values(self) -> list[Any]:
        return [copy(value_of(p)) for p in self._parameters]

    def _given(self) -> Point:
        held = {name: value_of(x) for name, x in self.variables.items()}
        values = {
            name: x for name, x in held.items() if x is not None and np.isfinite(x).all()
        } | self._start
        names = [name for name, x in self.variables.items() if x.is_complex()]
        return decode_arrays(
            values, {k: self.variables[k].shape for k in values}, complex_names=names
        )

    def _lower_at(self, values: list[Any]) -> None:
        before, self._values = self._values, values
        try:
            self._lower()
        except BaseException:
            self._values = before
            raise

    def _lower(self) -> None:
        terms, rest = {"objective": self.typed.objective.expr}, (self.constraints, self.variables)
        with self.as_stated():
            polynomial = not self.typed.is_dcp()
            box = implied_box(lower(self.sense, {}, *rest, polynomial=polynomial))
            self.program = lower(self.sense, terms, *rest, box=box, polynomial=polynomial)
            self.geometric = polynomial and self.typed.is_dgp()
        for key in ("_usual", "blocks"):
            vars(self).pop(key, None)
        self.convex, least = False, self.program.ranges[0]
        self.remarks = tuple(
            f"as in CVXPY, a power of {node.operation.p:g} keeps its base at or above 0"
            for node in self.program.nodes
            if isinstance(node.operation, Power)
            and node.operation.p % 2 == 1
            and node.operation.p > 0
            and (least[node.rows] < 0).any()
        )
        try:
            somewhere = State(self.program, np.clip(np.zeros(len(box[0])), *box))
            self.convex = Model(
                somewhere.moved(scattered(somewhere, np.random.default_rng(0), 0.1))
            ).exact
        except Unsupported:
            if not self.geometric:
                raise
