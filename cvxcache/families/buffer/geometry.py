"""The cells of the network, and the delay coefficients that follow from them."""

from collections.abc import Sequence
from dataclasses import InitVar, dataclass, field

import numpy as np

from cvxcache.core import fields
from cvxcache.core.errors import InputError
from cvxcache.core.fields import Array
from cvxcache.families.buffer.rates import faded_efficiency, interfered_efficiency

_OVERLAP_TOLERANCE = 1e-9
_MACRO_POINTS = 8192
_PICO_RINGS, _PICO_SPOKES = 12, 24


def pico_label(index: int, names: Sequence[str] | None) -> str:
    """Return how a message names a pico."""
    return f"picos[{index}]" + (f" ({names[index]!r})" if names else "")


@dataclass(frozen=True, kw_only=True, eq=False)
class BufferGeometry:
    """A macro cell centred on the origin, with disjoint pico cells inside it.

    Attributes
    ----------
    positions, radii, powers
        Of each pico: (x, y) and r_m in metres, and P_m in watts.
    macro_radius, macro_power
        r_0 in metres, and P_0 in watts.
    path_loss_exponent, noise, user_density
        α, σ² in watts, and λ in users a square metre.
    names
        What errors call the picos. They are not kept.
    fronthaul_cost
        Computed: b_m, the reciprocal of the mean spectral efficiency of each fronthaul link.
    access_cost, macro_access_cost
        Computed: a_m and a_0, a cell's mean number of users over their mean spectral efficiency.
    """

    positions: Array
    radii: Array
    powers: Array
    macro_radius: float
    macro_power: float
    path_loss_exponent: float
    noise: float
    user_density: float
    names: InitVar[Sequence[str] | None] = None
    fronthaul_cost: Array = field(init=False)
    access_cost: Array = field(init=False)
    macro_access_cost: float = field(init=False)

    def __post_init__(self, names: Sequence[str] | None) -> None:
        positions = fields.array("positions", self.positions, (None, 2))
        picos = len(positions)
        if not picos:
            raise InputError("positions: needs at least one pico")
        scalars = ("macro_radius", "macro_power", "path_loss_exponent", "noise", "user_density")
        fields.freeze(
            self,
            positions=positions,
            radii=per_item("radii", self.radii, picos),
            powers=per_item("powers", self.powers, picos),
            **{name: fields.number(name, getattr(self, name), above=0) for name in scalars},
        )
        names = fields.labels("names", names, picos)
        self._check_cells(names)
        fields.freeze(self, fronthaul_cost=self._fronthaul_cost(names))
        access = [self._pico_access_cost(pico) for pico in range(picos)]
        fields.freeze(
            self,
            access_cost=fields.array("access_cost", access, (picos,)),
            macro_access_cost=self._macro_access_cost(),
        )

    @property
    def macro_area(self) -> float:
        """The area that only the macro station serves."""
        return np.pi * max(self.macro_radius**2 - float(self.radii @ self.radii), 0.0)

    def _check_cells(self, names: Sequence[str] | None) -> None:
        for pico, (centre, radius) in enumerate(zip(self.positions, self.radii, strict=True)):
            label, distance = pico_label(pico, names), float(np.hypot(*centre))
            if distance + radius > self.macro_radius * (1 + _OVERLAP_TOLERANCE):
                raise InputError(
                    f"{label}: its cell reaches {distance + radius:.6g} m from the macro station, "
                    f"outside the macro cell of radius {self.macro_radius:.6g} m; "
                    "move its position inwards, or change a radius"
                )
            if distance == 0:
                raise InputError(
                    f"{label}: its position is the macro station's, (0, 0), where the fronthaul "
                    "has no path loss; move it"
                )
            apart = np.hypot(*(self.positions[:pico] - centre).T)
            needed = self.radii[:pico] + radius
            if (overlaps := apart < needed * (1 - _OVERLAP_TOLERANCE)).any():
                other = int(overlaps.argmax())
                raise InputError(
                    f"{label}: its cell overlaps that of {pico_label(other, names)}: they are "
                    f"{apart[other]:.6g} m apart and their radii add to {needed[other]:.6g} m; "
                    "move one, or reduce a radius"
                )

    def _fronthaul_cost(self, names: Sequence[str] | None) -> Array:
        loss = self.path_loss_exponent * np.log10(np.hypot(*self.positions.T))
        decades = np.log10(self.macro_power) - np.log10(self.noise) - loss
        if abs(decades[worst := int(abs(decades).argmax())]) > 30:
            raise InputError(
                f"{pico_label(worst, names)}: its fronthaul would have a signal-to-noise ratio of "
                f"{10 * decades[worst]:.0f} dB; check noise, path_loss_exponent and the macro power"
            )
        return fields.array("fronthaul_cost", 1 / faded_efficiency(10**decades), (None,))

    def _pico_access_cost(self, pico: int) -> float:
        """Average over Gauss-Legendre rings, crowded at the centre, where the rate is singular."""
        nodes, weights = np.polynomial.legendre.leggauss(_PICO_RINGS)
        root = (nodes + 1) / 2
        spokes = np.exp(2j * np.pi * np.arange(_PICO_SPOKES) / _PICO_SPOKES)
        users = self._stations[pico + 1] + np.outer(self.radii[pico] * root**2, spokes).ravel()
        mean = self._mean_efficiency(pico + 1, users, np.repeat(weights * root**3, _PICO_SPOKES))
        return self.user_density * np.pi * self.radii[pico] ** 2 / mean

    def _macro_access_cost(self) -> float:
        """Average over the points of a golden-angle spiral that lie in no pico cell."""
        steps = np.arange(_MACRO_POINTS) + 0.5
        users = (
            self.macro_radius * steps / _MACRO_POINTS * np.exp(1j * np.pi * (5**0.5 - 1) * steps)
        )
        for centre, radius in zip(self._stations[1:], self.radii, strict=True):
            users = users[abs(users - centre) > radius]
        if not users.size:
            return 0.0
        return self.user_density * self.macro_area / self._mean_efficiency(0, users, abs(users))

    @property
    def _stations(self) -> Array:
        """Every position as a complex number, the macro station's first."""
        return np.append(0, self.positions @ [1, 1j])

    def _mean_efficiency(self, station: int, users: Array, weights: Array) -> float:
        stations, powers = self._stations, np.append(self.macro_power, self.powers) / self.noise
        efficiency = []
        for part in np.array_split(users, users.size // 512 + 1):
            distance = np.maximum(abs(part[:, None] - stations), 1e-9 * self.radii.min())
            received = powers * distance**-self.path_loss_exponent
            others = np.delete(received, station, axis=1)
            efficiency.append(interfered_efficiency(received[:, station], others))
        return float(np.average(np.concatenate(efficiency), weights=weights))


def per_item(name: str, value: object, count: int) -> Array:
    """Return `count` positive numbers, from that many or from one that all share."""
    if np.isscalar(value):
        value = np.full(count, fields.number(name, value, above=0))
    return fields.array(name, value, (count,), above=0)
