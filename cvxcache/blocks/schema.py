"""The parts from which each family declares its scenario files."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Literal, Protocol

from pydantic import BaseModel, ConfigDict, Field

from cvxcache.blocks.popularity import Demand
from cvxcache.blocks.units import Count, Number
from cvxcache.core.fields import Array
from cvxcache.core.problem import Problem

if TYPE_CHECKING:
    import networkx as nx


class Table(BaseModel):
    """A TOML table with known keys and finite numbers."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class PopularityTable(Table):
    """`[popularity]`: one of `zipf` with `files`, `values`, `requests` or `counts`."""

    zipf: Annotated[Number, Field(ge=0)] | None = None
    files: Annotated[Count, Field(ge=1)] | None = None
    values: list[Annotated[Number, Field(ge=0)]] | None = None
    requests: str | None = None
    counts: str | None = None
    item: str | int | None = None
    count: str | int | None = None
    size: float | str | list[float] | None = None
    time: str | int | None = None


class PositionsTable(Table):
    """A file of positions: columns `x` and `y` in metres, or `latitude` and `longitude`."""

    file: str
    name: str | int | None = None
    x: str | int | None = None
    y: str | int | None = None
    latitude: str | int | None = None
    longitude: str | int | None = None


class DataFiles(Protocol):
    """Reads the files that a scenario names, relative to it. `field` is the key, for errors."""

    def demand(
        self, table: PopularityTable, *, sizes: bool = False, stream: bool = False
    ) -> Demand:
        """Resolve `[popularity]`. `sizes` requires sizes; `stream` keeps a log's requests."""

    def positions(self, **tables: PositionsTable) -> dict[str, tuple[Sequence[str] | None, Array]]:
        """Return, by field, any names and the (point, 2) positions, in metres on one plane."""

    def graph(self, field: str, path: str) -> "nx.MultiGraph[str]":
        """Read GraphML, GML or an edge list, whose third column becomes `weight`.

        Nodes have distinct text names. Parallel edges and all attributes are kept.
        """

    def array(self, field: str, path: str, key: str | None = None) -> Array:
        """Read the array `key`, or the only one, from .npy, .npz or .mat."""

    def remark(self, text: str) -> None:
        """Tell the user what was skipped, merged or assumed."""


class Scenario(Table):
    """The top level of a scenario file. Each problem subclasses it."""

    problem: str
    format_version: Literal[1] = 1

    def build(self, files: DataFiles) -> Problem:
        """Return the model that the scenario states."""
        raise NotImplementedError
