"""The real coordinates of named variables: what each declaration leaves free, and its limits."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np

from cvxcache.core.errors import InputError
from cvxcache.core.fields import Array
from cvxcache.core.problem import Point
from cvxcache.prototype.symbolic.linear import Linear


@dataclass(frozen=True, eq=False)
class Declared:
    """One variable. `form` gives its entries, in C order, from the coordinates in `span`."""

    name: str
    shape: tuple[int, ...]
    span: slice
    form: Linear
    low: Array
    high: Array
    whole: Array
    """By coordinate, whether it must be an integer."""
    cone: int
    """1 if positive semidefinite, -1 if negative semidefinite, or else 0."""
    structure: str
    """What ties its entries together, such as "Hermitian"; empty if nothing does."""


class Layout:
    """Named variables, laid end to end as one real vector."""

    def __init__(self, variables: Mapping[str, cp.Variable]) -> None:
        self.variables: dict[str, Declared] = {}
        self.size = 0
        for name, variable in variables.items():
            self.variables[name] = _declared(name, variable, self.size)
            self.size = self.variables[name].span.stop
        self.low, self.high, self.whole = (
            np.concatenate([np.zeros(0, kind), *(getattr(x, key) for x in self)])
            for key, kind in (("low", float), ("high", float), ("whole", bool))
        )

    def __iter__(self) -> Iterator[Declared]:
        return iter(self.variables.values())

    @cached_property
    def partner(self) -> Array:
        """By coordinate, the other part of the same complex entry, or else itself."""
        partner = np.arange(self.size)
        for x in self:
            real, imag = (np.full(len(x.form), -1) for _ in range(2))
            for part, chosen in ((real, x.form.values.imag == 0), (imag, x.form.values.imag != 0)):
                part[x.form.rows[chosen]] = x.form.columns[chosen]
            both = (real >= 0) & (imag >= 0)
            partner[real[both]], partner[imag[both]] = imag[both], real[both]
        return partner

    def point(self, x: Array) -> Point:
        """Return coordinates as named arrays."""
        x = x + 0.0  # a negative zero would print as -0
        return {
            v.name: (v.form.value(x) if v.structure or v.form.is_complex else x[v.span]).reshape(
                v.shape
            )
            for v in self
        }

    def coordinates(self, point: Mapping[str, Any]) -> Array:
        """Return the coordinates nearest to named arrays, with 0 for any that is missing."""
        x = np.zeros(self.size)
        for v in self:
            if v.name not in point:
                continue
            entries, form = np.ravel(point[v.name]), v.form
            if v.structure or form.is_complex:
                shares = (form.values.conj() * entries[form.rows]).real
                local = form.columns - v.span.start
                x[v.span] = np.bincount(local, shares) / np.bincount(local)
            else:
                x[v.span] = entries.real
        return x

    def mask(self, names: Any) -> Array:
        """Return which coordinates belong to these variables."""
        mask = np.zeros(self.size, dtype=bool)
        for name in names:
            mask[self.variables[name].span] = True
        return mask

    def name_of(self, coordinate: int) -> str:
        """Return the entry that a coordinate belongs to, such as "power[2]"."""
        v = next(v for v in self if coordinate < v.span.stop)
        entry = v.form.rows[np.argmax(v.form.columns == coordinate)]
        return v.name + (str([int(i) for i in np.unravel_index(entry, v.shape)]) if v.shape else "")


def _declared(name: str, variable: cp.Variable, start: int) -> Declared:
    given, shape, size = variable.attributes, variable.shape, variable.size
    index = np.arange(size).reshape(shape)
    cone = 1 if given["PSD"] else -1 if given["NSD"] else 0
    entries, mirrors, structure = index.ravel(), None, ""
    if given["hermitian"] or given["symmetric"] or cone:
        entries = index[..., *np.triu_indices(shape[-1])].ravel()
        mirrors = np.swapaxes(index, -1, -2).ravel()[entries]
        structure = "Hermitian" if variable.is_complex() else "symmetric"
    elif given["diag"]:
        entries, structure = index.diagonal(), "diagonal"
    elif given["sparsity"] is not False and given["sparsity"] is not None:
        entries, structure = index[variable.sparse_idx], "sparse"
    units = np.full(len(entries), 1j if given["imag"] else 1.0)
    structure = structure or ("imaginary" if given["imag"] else "")
    if variable.is_complex() and not given["imag"]:
        again = np.ones(len(entries), dtype=bool) if mirrors is None else entries != mirrors
        units = np.concatenate([units, np.full(again.sum(), 1j)])
        entries = np.concatenate([entries, entries[again]])
        mirrors = None if mirrors is None else np.concatenate([mirrors, mirrors[again]])
    columns = start + np.arange(len(entries))
    form = Linear(entries, columns, units, np.zeros(size, dtype=units.dtype))
    if mirrors is not None:
        off = entries != mirrors
        form += Linear(mirrors[off], columns[off], units[off].conj(), np.zeros(size))
    low, high, whole = (x.ravel()[entries] for x in _limits(name, variable))
    span = slice(start, start + len(entries))
    return Declared(name, shape, span, form, low, high, whole, cone, structure)


def _limits(name: str, variable: cp.Variable) -> tuple[Array, Array, Array]:
    given, shape = variable.attributes, variable.shape
    low, high = np.full(shape, -np.inf), np.full(shape, np.inf)
    for limit, bound in zip((low, high), given["bounds"] or (), strict=False):
        if isinstance(bound, cp.Expression) and (bound := bound.value) is None:
            raise InputError(f"variable {name!r}: a Parameter in its bounds has no value; set it")
        if bound is not None:
            limit[...] = bound.toarray() if hasattr(bound, "toarray") else bound
    if given["nonneg"] or given["pos"]:
        low = np.maximum(low, 0)
    if given["nonpos"] or given["neg"]:
        high = np.minimum(high, 0)
    boolean, integer = (np.zeros(shape or (1,), dtype=bool) for _ in range(2))
    for mask, chosen in ((boolean, given["boolean"]), (integer, given["integer"])):
        if chosen:
            mask[
                ...
                if chosen is True
                else tuple(getattr(variable, "boolean_idx" if mask is boolean else "integer_idx"))
            ] = True
    low, high = (
        np.where(boolean, np.maximum(low, 0), low),
        np.where(boolean, np.minimum(high, 1), high),
    )
    return low, high, boolean | integer
