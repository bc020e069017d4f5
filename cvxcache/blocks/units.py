"""Scenario fields that carry a physical unit. A plain number is in the unit that names the type."""

from typing import Annotated

from pydantic import Field

Number = Annotated[float, Field(strict=True)]
Count = Annotated[int, Field(strict=True, ge=0)]

Watts = Number
Hertz = Number
Bits = Number
BitsPerSecond = Number
Metres = Number
Seconds = Number
PerSquareMetre = Number
Ratio = Number
