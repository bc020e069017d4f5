"""What the learners share: one slot of requests at a time, and a state that can be saved."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar
from unicodedata import normalize

import numpy as np

from cvxcache.core import fields
from cvxcache.core.errors import InputError, unknown
from cvxcache.core.fields import Array
from cvxcache.core.problem import violated
from cvxcache.core.registry import BOTH
from cvxcache.core.result import Engine
from cvxcache.core.run import Run
from cvxcache.core.storage import PathLike, to_json, write_text
from cvxcache.families.tiers.model import TierProblem

FORMAT_VERSION = 1

State = dict[str, Any]


class Learner(ABC):
    """A placement that follows the requests it is shown.

    Parameters
    ----------
    network
        Any tier model. Its network and its files' names are kept, and its popularity is not.
    start
        The placement before any request; by default the uniform one.
    engine
        "closed-form" or "cvxpy".
    """

    method: ClassVar[str]
    _settings: State

    def __init__(
        self, network: TierProblem, *, start: Array | None = None, engine: Engine = "closed-form"
    ) -> None:
        if not isinstance(network, TierProblem):
            raise InputError(
                f"network: expected a tier model, got {type(network).__name__}; "
                'build one, or use cvxcache.load("online")'
            )
        if engine not in BOTH:
            raise unknown("engine", engine, BOTH)
        blind = network.with_popularity(np.ones(network.popularity.size))
        self.network = replace(blind, tier_names=network.tier_names, file_names=network.file_names)
        self._engine = engine
        placement = blind.start()["placement"] if start is None else self._feasible("start", start)
        self._state: State = {"placement": placement, "slots": 0, "requests": 0.0}

    @property
    def placement(self) -> Array:
        """The current placement, tier × file."""
        return self._state["placement"].copy()

    @property
    def slots(self) -> int:
        """How many slots have been observed, empty ones included."""
        return self._state["slots"]

    @property
    def requests(self) -> float:
        """How many requests have been observed."""
        return self._state["requests"]

    def observe(self, requests: Iterable[object] = (), *, counts: Array | None = None) -> Array:
        """Learn from one slot, which may be empty, and return the new placement.

        Give the `requests`, by name if the files have names and otherwise by index from 0, or
        else their `counts` for each file. An error or Ctrl-C leaves the learner as it was.
        """
        seen = self._count(requests)
        if counts is not None:
            if seen.any():
                raise InputError("counts: give either the requests or their counts, not both")
            seen = fields.array("counts", counts, seen.shape, least=0, most=1e18)
        return self._advance(seen, Run(problem=self.network, engine=self._engine))

    def save(self, path: PathLike) -> None:
        """Write the learner as JSON, atomically. `cvxcache.load_learner` resumes it exactly."""
        saved = {
            "format_version": FORMAT_VERSION,
            "learner": self.method,
            "settings": self._settings | {"engine": self._engine},
            "network": self.network.to_data(),
            "state": self._state,
        }
        write_text(path, to_json(saved) + "\n")

    def __repr__(self) -> str:
        return f"{type(self).__name__} after {self.slots:,} slots and {self.requests:,.0f} requests"

    @abstractmethod
    def _learn(self, counts: Array, run: Run) -> State:
        """Return what one slot changes in the state, without changing it."""

    def _advance(self, counts: Array, run: Run) -> Array:
        tally = {"slots": self.slots + 1, "requests": self.requests + float(counts.sum())}
        self._state = self._state | self._learn(counts, run) | tally
        return self.placement

    def _restore(self, state: Mapping[str, Any]) -> None:
        """Take a saved state, whose entries have the types and shapes of the initial ones."""
        for key, initial in self._state.items():
            if key not in state:
                raise InputError(f"state.{key}: missing")
            least = None if key in ("placement", "gradient") else 0
            kind = int if isinstance(initial, int) else float
            value = fields.array(
                f"state.{key}", state[key], np.shape(initial), least=least, dtype=kind
            )
            self._state[key] = value if value.ndim else value.item()
        self._feasible("state.placement", self.placement)

    def _feasible(self, field: str, placement: Array) -> Array:
        checked = fields.array(field, placement, self.network.shapes()["placement"])
        for label in violated(self.network, {"placement": checked}):
            raise InputError(f"{field}: violates {label!r}; give a feasible placement")
        return checked

    @cached_property
    def _index(self) -> dict[str, int]:
        exact = {name: n for n, name in enumerate(self.network.file_names or ())}
        return {normalize("NFC", name): n for name, n in exact.items()} | exact

    def _count(self, requests: Iterable[object]) -> Array:
        if isinstance(requests, str | bytes | Mapping) or not isinstance(requests, Iterable):
            raise InputError("requests: expected a list with an entry for each request")
        files, given = self.network.popularity.size, list(requests)
        if self._index:
            try:
                # A log's reader composes accents, which the caller's names may keep apart.
                names = (n if n in self._index else normalize("NFC", n) for n in map(str, given))
                given = [self._index[name] for name in names]
            except KeyError as error:
                raise InputError(
                    f"requests: {error} is not among the files' names; the catalogue is fixed, "
                    "so leave out requests for other files"
                ) from None
        indices = fields.array("requests", given, (None,), least=0, most=files - 1, dtype=int)
        return np.bincount(indices, minlength=files)
