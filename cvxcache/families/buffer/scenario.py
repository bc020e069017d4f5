"""The scenario file of `buffer`."""

from collections.abc import Sequence
from typing import Any

from pydantic import Field

from cvxcache.core import fields
from cvxcache.core.errors import InputError
from cvxcache.families.buffer.geometry import BufferGeometry
from cvxcache.families.buffer.model import Buffer
from cvxcache.schema.tables import DataFiles, PopularityTable, Scenario, Table
from cvxcache.schema.units import Bits, Hertz, Metres, Number, PerSquareMetre, Seconds, Watts


class Macro(Table):
    """`[macro]`: the macro station, at the origin, which holds every file."""

    radius: Metres | None = Field(None, gt=0, description="Geometry: its cell's radius, in metres.")
    power: Watts | None = Field(None, gt=0, description="Geometry: transmit power, in watts.")
    access_cost: Number | None = Field(
        None, ge=0, description="Without geometry, optional: its users over their bit/s/Hz."
    )


class Pico(Table):
    """`[[picos]]`: one pico station."""

    name: str | None = Field(None, description="A name for results and plots.")
    storage: Bits = Field(gt=0, description="Cache and buffer together, in bits.")
    position: tuple[Metres, Metres] | None = Field(
        None, description="Geometry: [x, y] from the macro station, in metres."
    )
    radius: Metres | None = Field(None, gt=0, description="Geometry: its cell's radius, in metres.")
    power: Watts | None = Field(None, gt=0, description="Geometry: transmit power, in watts.")
    fronthaul_cost: Number | None = Field(
        None, gt=0, description="In place of geometry: the reciprocal of its fronthaul's bit/s/Hz."
    )
    access_cost: Number | None = Field(
        None, gt=0, description="Without geometry, optional: its users over their bit/s/Hz."
    )


class BufferScenario(Scenario):
    """`problem = "buffer"`. It gives all of the geometry, or each pico's `fronthaul_cost`."""

    bandwidth: Hertz = Field(gt=0, description="The fronthaul links share it; in hertz.")
    buffer_delay: Seconds = Field(ge=0, description="Seconds to pass one full buffer.")
    path_loss_exponent: Number | None = Field(None, gt=0, description="Geometry: of every link.")
    noise: Watts | None = Field(None, gt=0, description="Geometry: noise power, in watts.")
    user_density: PerSquareMetre | None = Field(
        None, gt=0, description="Geometry: users per square metre."
    )
    popularity: PopularityTable = Field(description="The demand for each file, and its size.")
    macro: Macro = Field(Macro.model_validate({}), description="The macro station.")
    picos: Sequence[Pico] = Field(min_length=1, description="The pico stations.")

    def build(self, files: DataFiles) -> Buffer:
        labels = [pico.name or f"pico {m}" for m, pico in enumerate(self.picos, 1)]
        names = fields.labels("picos.name", labels, len(labels))
        given = any(pico.fronthaul_cost for pico in self.picos)
        links = self._coefficients() if given else {"geometry": self._geometry(names)}
        demand = files.demand(self.popularity, sizes=True)
        assert demand.sizes is not None
        return Buffer(
            popularity=demand.popularity,
            sizes=demand.sizes,
            storage=self._column("storage"),
            bandwidth=self.bandwidth,
            buffer_delay=self.buffer_delay,
            pico_names=names,
            file_names=demand.names,
            **links,
        )

    def _geometry(self, names: Sequence[str] | None) -> BufferGeometry:
        _require(self._geometry_keys(), "give all of the geometry, or each pico's fronthaul_cost")
        access = self._by_pico("access_cost") | {"macro.access_cost": self.macro.access_cost}
        _forbid(access, "follows from the geometry; remove it")
        shared: dict[str, Any] = {
            "macro_radius": self.macro.radius,
            "macro_power": self.macro.power,
            "path_loss_exponent": self.path_loss_exponent,
            "noise": self.noise,
            "user_density": self.user_density,
        }
        return BufferGeometry(
            positions=self._column("position"),
            radii=self._column("radius"),
            powers=self._column("power"),
            names=names,
            **shared,
        )

    def _coefficients(self) -> dict[str, Any]:
        _require(self._by_pico("fronthaul_cost"), "give it for every pico, or for none")
        _forbid(self._geometry_keys(), "is geometry, which fronthaul_cost replaces; remove one")
        links = {"fronthaul_cost": self._column("fronthaul_cost")}
        if self.macro.access_cost is not None or any(self._column("access_cost")):
            _require(self._by_pico("access_cost"), "give it for every pico, or for no station")
            links["access_cost"] = self._column("access_cost")
        return links | {"macro_access_cost": self.macro.access_cost}

    def _geometry_keys(self) -> dict[str, Any]:
        shared = {
            key: getattr(self, key) for key in ("path_loss_exponent", "noise", "user_density")
        }
        macro = {"macro.radius": self.macro.radius, "macro.power": self.macro.power}
        return shared | macro | self._by_pico("position", "radius", "power")

    def _column(self, key: str) -> Any:
        return [getattr(pico, key) for pico in self.picos]

    def _by_pico(self, *keys: str) -> dict[str, Any]:
        return {
            f"picos[{m}].{key}": getattr(pico, key)
            for m, pico in enumerate(self.picos)
            for key in keys
        }


def _require(values: dict[str, Any], remedy: str) -> None:
    for key, value in values.items():
        if value is None:
            raise InputError(f"{key}: missing; {remedy}")


def _forbid(values: dict[str, Any], reason: str) -> None:
    for key, value in values.items():
        if value is not None:
            raise InputError(f"{key}: {reason}")
