"""The online model: a network, the popularity that scores a placement, and slots of requests."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cvxcache.core import fields
from cvxcache.core.errors import InputError
from cvxcache.core.fields import Array
from cvxcache.families.tiers.model import ThresholdProblem


@dataclass(frozen=True, eq=False, kw_only=True)
class Online(ThresholdProblem):
    """Maximise the expected success probability, seeing only requests: Problem 7 of Ye et al.

    The network's fields are those of `MultiTier`. `popularity` scores the answer and draws the
    requests; no method chooses by it.

    Parameters
    ----------
    users, activity
        In each slot, each of U users makes a request with this chance.
    slots
        How many slots are observed. With `slot_sizes`, it is their number.
    stream, slot_sizes
        To replay a log in place of drawing: each request's file index in time order, and how
        many of them fall in each slot.
    seed
        Seeds the requests, unless `solve` is given another.
    """

    name = "online"
    full_course = ("converged", "iteration_limit")  # a learner ends with its last slot
    quantity = "expected success probability"

    users: int = 200
    activity: float = 1.0
    slots: int = 200
    stream: Array | None = None
    slot_sizes: Array | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        fields.freeze(
            self,
            users=fields.integer("users", self.users),
            activity=fields.number("activity", self.activity, least=0, most=1),
            slots=fields.integer("slots", self.slots),
            seed=fields.integer("seed", self.seed),
        )
        if (self.stream is None) != (self.slot_sizes is None):
            raise InputError("stream: a replay needs both stream and slot_sizes")
        if self.stream is not None:
            last = self.popularity.size - 1
            stream = fields.array("stream", self.stream, (None,), least=0, most=last, dtype=int)
            sizes = fields.array("slot_sizes", self.slot_sizes, (None,), least=0, dtype=int)
            if (total := sizes.sum(dtype=float)) != stream.size:
                raise InputError(
                    f"slot_sizes: must sum to the {stream.size} requests of stream, got {total:.0f}"
                )
            fields.freeze(self, stream=stream, slot_sizes=sizes, slots=sizes.size)

    def observations(self, *, slots: int | None = None, seed: int | None = None) -> Iterator[Array]:
        """Yield each slot's number of requests for each file, as the methods see them.

        More `slots` than the model's continue the same draws. A log ends where it ends.
        """
        count = self.slots if slots is None else fields.integer("slots", slots)
        if self.stream is not None and self.slot_sizes is not None:
            sizes = self.slot_sizes[:count]
            for end, size in zip(np.cumsum(sizes), sizes, strict=True):
                yield np.bincount(self.stream[end - size : end], minlength=self.popularity.size)
            return
        rng = np.random.default_rng(self.seed if seed is None else fields.integer("seed", seed))
        for _ in range(count):
            yield rng.multinomial(rng.binomial(self.users, self.activity), self.popularity)
