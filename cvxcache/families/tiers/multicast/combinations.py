"""Distributions over whole caches: the p of (1), whose marginals (2) are a placement."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from cvxcache.blocks.popularity import normalised
from cvxcache.blocks.sampling import systematic_sample
from cvxcache.core.errors import InputError, unknown
from cvxcache.core.fields import Array
from cvxcache.core.memory import require_memory
from cvxcache.families.tiers.model import TierProblem

File = str | int


@dataclass(frozen=True, eq=False)
class Combinations:
    """One tier's caches, as rows of file indices, and the probability of each row."""

    files: Array
    probability: Array

    @classmethod
    def systematic(cls, marginals: Array) -> Self:
        """Return every outcome of systematic sampling, which changes only where a file ends."""
        ends = np.unique(np.concatenate([[0, 1], np.cumsum(marginals) % 1]))
        widths = np.diff(ends)
        rounding = np.finfo(float).eps * np.count_nonzero(marginals) * marginals.sum()
        kept = widths > rounding  # narrower gaps may be no more than the running sum's error
        require_memory(
            40.0 * kept.sum() * marginals.sum(),
            f"{kept.sum():,} combinations of {marginals.sum():,.0f} files",
            "use fewer files, or leave out user_density",
        )
        files = systematic_sample(marginals, (ends[:-1] + widths / 2)[kept])
        return cls(files, widths[kept] / widths[kept].sum())

    def marginals(self, files: int) -> Array:
        """Return (2), the chance that a cache holds each file."""
        weights = np.repeat(self.probability, self.files.shape[1])
        return np.bincount(self.files.ravel(), weights, minlength=files)

    def named(self, names: Sequence[File]) -> dict[tuple[File, ...], float]:
        """Return each cache, by the names of its files that have one, with its probability."""
        found: dict[tuple[File, ...], float] = {}
        for row, chance in zip(self.files.tolist(), self.probability.tolist(), strict=True):
            cache = tuple(names[n] for n in row if n < len(names))
            found[cache] = found.get(cache, 0.0) + chance
        return found

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        """Return the row of each of many independently drawn caches."""
        return rng.choice(self.probability.size, shape, p=self.probability)

    def holds(self, drawn: Array, files: Array) -> Array:
        """Tell whether each drawn row holds the file beside it."""
        return self._table[np.minimum(files, len(self._table) - 1), drawn]

    @cached_property
    def _table(self) -> Array:
        """File × row membership. Its last line stands for every later file."""
        shape = self.files.max(initial=-1) + 2, len(self.files)
        require_memory(float(np.prod(shape)), "the table of caches", "use fewer files")
        table = np.zeros(shape, dtype=bool)
        table[self.files, np.arange(len(self.files))[:, None]] = True
        return table


def cache_laws(
    problem: TierProblem, placement: Array, given: Mapping[str, Any] | None
) -> list[Combinations]:
    """Return each tier's combinations: those `given` under its name, or else systematic ones."""
    given = {} if given is None else given
    if not isinstance(given, Mapping):
        raise InputError("combinations: expected a dictionary from a tier's name to its caches")
    for tier in given:
        if tier not in problem.tier_labels:
            raise unknown("tier in combinations", tier, problem.tier_labels)
    files: Sequence[File] = problem.file_names or range(problem.popularity.size)
    return [
        _stated(f"combinations[{tier!r}]", given[tier], row, files)
        if tier in given
        else Combinations.systematic(row)
        for tier, row in zip(problem.tier_labels, placement, strict=True)
    ]


def _stated(field: str, caches: Any, marginals: Array, files: Sequence[File]) -> Combinations:
    index, size = {file: n for n, file in enumerate(files)}, round(marginals.sum())
    try:
        rows = [[index[file] for file in cache] for cache in caches]
    except TypeError:
        raise InputError(f"{field}: expected caches, each a tuple of files") from None
    except KeyError as error:
        raise InputError(f"{field}: there is no file {error}; files are {files[0]!r}, …") from None
    if not rows or any(len(row) != size or len(set(row)) != size for row in rows):
        raise InputError(f"{field}: every cache must hold {size} different files")
    weights = list(caches.values()) if isinstance(caches, Mapping) else np.ones(len(rows))
    law = Combinations(np.array(rows, dtype=int), normalised(weights, field))
    implied = law.marginals(len(files))
    worst = int(np.argmax(np.abs(implied - marginals)))
    if abs(implied[worst] - marginals[worst]) > 1e-6:
        raise InputError(
            f"{field}: these store file {files[worst]!r} with probability {implied[worst]:.6g}, "
            f"but the placement says {marginals[worst]:.6g}; make them agree"
        )
    return law
