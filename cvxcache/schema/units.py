"""Scenario fields that carry a physical unit. A plain number is in the unit that names the type."""

import math
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Annotated

from pydantic import BeforeValidator, Field

from cvxcache.core.errors import InputError

_QUANTITY = re.compile(r"([-+]?(?:\d{1,40}(?:\.\d{0,40})?|\.\d{1,40})(?:[eE][-+]?\d{1,4})?) *(.*)")


@dataclass(frozen=True, eq=False)
class Dimension:
    """A kind of quantity, and the units in which it may be written.

    Attributes
    ----------
    scales
        Each unit's size in the plain unit.
    levels
        Each logarithmic unit's zero, in decibels above the plain unit.
    """

    noun: str
    example: str
    scales: Mapping[str, float]
    levels: Mapping[str, float] = field(default_factory=dict)

    def convert(self, value: object) -> object:
        """Return text such as "20 MHz" as a plain number, and anything else as it is."""
        return self.parse(value) if isinstance(value, str) else value

    def parse(self, text: str) -> float:
        """Return a quantity in the plain unit."""
        match = _QUANTITY.fullmatch(_tidy(text))
        if match is None or match[2].startswith((",", ".")):
            raise InputError(
                f'expected {self.noun}, as a number or as text like "{self.example}"; '
                f"got {text[:60]!r}"
            )
        number, unit = match[1], match[2].replace(" ", "")
        if not unit:
            raise InputError(f'{text!r} has no unit; remove the quotes, or write "{self.example}"')
        if unit in self.levels:
            exponent = (float(number) + self.levels[unit]) / 10
            value = 10**exponent if exponent < 308 else math.inf
        else:  # in decimal, so that "500 /km2" is exactly 5e-4
            value = float(Decimal(number) * Decimal(repr(self.scale(unit))))
        if not math.isfinite(value):
            raise InputError(f"{text!r} is too large")
        return value

    def scale(self, unit: str) -> float:
        """Return the size of `unit`. Case matters: it alone tells MB from Mb, and mW from MW."""
        unit = _tidy(unit)
        if unit in self.scales:
            return self.scales[unit]
        units = [*self.scales, *self.levels]
        near = " or ".join(repr(known) for known in units if known.lower() == unit.lower())
        remedy = f"did you mean {near}?" if near else f"choose from {', '.join(units)}"
        raise InputError(f"{unit[:60]!r} is not a unit for {self.noun}; {remedy}")


def _tidy(text: str) -> str:
    """Return text as a keyboard would type it, had it been pasted from a paper."""
    return " ".join(unicodedata.normalize("NFKC", text).replace("−", "-").split())


def _prefixed(units: Mapping[str, float], prefixes: Mapping[str, float]) -> dict[str, float]:
    return {
        prefix + unit: factor * size
        for unit, size in units.items()
        for prefix, factor in {"": 1.0, **prefixes}.items()
    }


def _whole(value: object) -> object:
    return int(value) if isinstance(value, float) and value.is_integer() else value


_SMALL = {"m": 1e-3, "u": 1e-6, "μ": 1e-6, "n": 1e-9}
_LARGE = {"k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9, "T": 1e12}
_BINARY = {"Ki": 2.0**10, "Mi": 2.0**20, "Gi": 2.0**30, "Ti": 2.0**40}

POWER = Dimension(
    "a power",
    "46 dBm",
    _prefixed({"W": 1}, {**_SMALL, "p": 1e-12, "f": 1e-15, "k": 1e3, "M": 1e6}),
    {"dBm": -30, "dBW": 0},
)
FREQUENCY = Dimension("a frequency", "20 MHz", _prefixed({"Hz": 1}, _LARGE))
SIZE = Dimension(
    "a size",
    "1 GB",
    _prefixed({"B": 8}, _LARGE | _BINARY)
    | _prefixed({"bit": 1, "b": 1}, _LARGE)
    | {"bits": 1, "byte": 8, "bytes": 8},
)
RATE = Dimension(
    "a rate", "2 Mbit/s", _prefixed({"bit/s": 1, "b/s": 1, "bps": 1, "B/s": 8}, _LARGE)
)
LENGTH = Dimension("a length", "1.5 km", _prefixed({"m": 1}, {"k": 1e3, "c": 1e-2, "m": 1e-3}))
TIME = Dimension("a time", "20 ms", _prefixed({"s": 1}, _SMALL) | {"min": 60, "h": 3600})
DENSITY = Dimension(
    "a density",
    "500 /km2",
    {
        form.format(length): size
        for length, size in {"m": 1.0, "km": 1e-6}.items()
        for form in ("/{}2", "/{}^2", "{}-2", "{}^-2")
    },
)
RATIO = Dimension("a ratio", "-6 dB", {"%": 0.01}, {"dB": 0})
LEVEL = Dimension("a level in decibels", "17 dB", {"dB": 1, "dBi": 1})

Number = Annotated[float, Field(strict=True)]
Count = Annotated[int, Field(strict=True, ge=0, lt=2**63), BeforeValidator(_whole)]

Watts = Annotated[Number, BeforeValidator(POWER.convert)]
Hertz = Annotated[Number, BeforeValidator(FREQUENCY.convert)]
Bits = Annotated[Number, BeforeValidator(SIZE.convert)]
BitsPerSecond = Annotated[Number, BeforeValidator(RATE.convert)]
Metres = Annotated[Number, BeforeValidator(LENGTH.convert)]
Seconds = Annotated[Number, BeforeValidator(TIME.convert)]
PerSquareMetre = Annotated[Number, BeforeValidator(DENSITY.convert)]
Ratio = Annotated[Number, BeforeValidator(RATIO.convert)]
Decibels = Annotated[Number, BeforeValidator(LEVEL.convert)]
