"""The parts from which each family declares its scenario files."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Literal, Protocol, Self

from pydantic import BaseModel, ConfigDict, Field, StrictBool, field_validator, model_validator

from cvxcache.blocks.popularity import Demand
from cvxcache.core.fields import Array
from cvxcache.core.problem import Problem
from cvxcache.schema.units import SIZE, Count, Number

if TYPE_CHECKING:
    import networkx as nx


class Table(BaseModel):
    """A TOML table with known keys and finite numbers."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


Column = Annotated[int, Field(strict=True, ge=1, lt=2**63)] | Annotated[str, Field(min_length=1)]
"""A column of a data file: its position from 1, or its title."""

FileName = Annotated[str, Field(min_length=1)]
"""A path, relative to the scenario."""


class FileFormat(Table):
    """How a table is written, for the files that allow more than one reading."""

    encoding: str | None = Field(
        default=None, description='The code page of a file that is not Unicode, such as "cp1251".'
    )
    separator: str | None = Field(
        default=None,
        description='What divides the columns: a character, "::", "tab", "space" or "none".',
    )
    decimal: Literal[".", ","] | None = Field(default=None, description="The file's decimal mark.")
    header: StrictBool | Annotated[Count, Field(ge=1)] | None = Field(
        default=None,
        description="Whether the file has a header, or the number of the line that it is on.",
    )
    quotes: StrictBool | None = Field(
        default=None, description="Whether quotes enclose cells, as in CSV, or are plain text."
    )
    sheet: Column | None = Field(
        default=None, description="The sheet of a workbook: its name, or its position from 1."
    )

    @field_validator("separator")
    @classmethod
    def _one_character(cls, separator: str | None) -> str | None:
        named = separator is None or separator in ("::", "tab", "space", "none")
        if not named and (len(str(separator)) != 1 or str(separator) in '"\r\n\0'):
            raise ValueError(f'expected one character, "tab", "space" or "none", got {separator!r}')
        return separator


class PopularityTable(FileFormat):
    """`[popularity]`: one of `zipf` with `files`, `values`, `requests` or `counts`."""

    zipf: Annotated[Number, Field(ge=0)] | None = Field(
        default=None, description="The exponent of a Zipf law over `files` files."
    )
    files: Annotated[Count, Field(ge=1)] | None = Field(
        default=None, description="The number of files under `zipf`."
    )
    values: list[Annotated[Number, Field(ge=0)]] | None = Field(
        default=None, description="Each file's popularity, on any scale."
    )
    names: list[str] | None = Field(
        default=None, description="Each file's name, with `zipf` or `values`."
    )
    requests: FileName | None = Field(
        default=None, description="A log, with a row for each request."
    )
    counts: FileName | None = Field(default=None, description="A table, with a row for each file.")
    item: Column | None = Field(default=None, description="The column of file names.")
    count: Column | StrictBool | None = Field(
        default=None, description="The column of request counts, or false if each row is one."
    )
    size: (
        Annotated[int, Field(strict=True, lt=2**63)] | Number | str | list[Number | str] | None
    ) = Field(
        default=None, description="One size for all files, a list of sizes, or the column of sizes."
    )
    size_unit: str | None = Field(
        default=None,
        description='The unit of sizes given as plain numbers, such as "B". A column needs it, '
        "unless its title or the format gives one.",
    )
    size_rule: Literal["largest", "smallest", "mean", "first", "last"] = Field(
        default="largest", description="Which size a file keeps when it is seen with several."
    )
    skip_unsized: StrictBool = Field(
        default=False,
        description="Where sizes are needed, leave out the files whose size is 0 or unknown.",
    )
    time: Column | None = Field(default=None, description="The column of times.")
    time_format: str | None = Field(
        default=None,
        description="A `strptime` format, for times that are neither ISO 8601 nor epoch.",
    )

    @field_validator("count")
    @classmethod
    def _names_a_column(cls, count: object) -> object:
        if count is True:
            raise ValueError("expected a column's title or position, or false")
        return count

    @field_validator("size_unit")
    @classmethod
    def _known_unit(cls, unit: str | None) -> str | None:
        if unit is not None:
            SIZE.scale(unit)
        return unit

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        given = list(self.model_dump(exclude_defaults=True))
        sources = [key for key in given if key in _SOURCES]
        if len(sources) != 1:
            raise ValueError(
                "give one of `zipf` with `files`, `values`, `requests` or `counts`"
                + (f", not both `{sources[0]}` and `{sources[1]}`" if sources else "")
            )
        if self.zipf is not None and self.files is None:
            raise ValueError("files: missing; give the number of files under `zipf`")
        if self.counts is not None and self.count is False:
            raise ValueError("count: false says that each row is one request; use `requests`")
        for key in given:
            if key not in (*sources, "size", "size_unit", *_SOURCES[sources[0]]):
                raise ValueError(f"{key}: does not go with `{sources[0]}`; remove it")
        return self


_OF_FILES = ("item", "count", "size_rule", "skip_unsized", "time", "time_format")
_SOURCES = {
    "zipf": ("files", "names"),
    "values": ("names",),
    "requests": (*_OF_FILES, *FileFormat.model_fields),
    "counts": (*_OF_FILES, *FileFormat.model_fields),
}


class PositionsTable(FileFormat):
    """A file of positions: columns `x` and `y` in metres, or `latitude` and `longitude`."""

    file: FileName = Field(description="A table with a row for each point, or GeoJSON.")
    name: Column | None = Field(default=None, description="The column of names.")
    x: Column | None = Field(default=None, description="The column of metres east.")
    y: Column | None = Field(default=None, description="The column of metres north.")
    latitude: Column | None = Field(
        default=None, description="The column of latitudes, in degrees."
    )
    longitude: Column | None = Field(
        default=None, description="The column of longitudes, in degrees."
    )


class LinksFormat(FileFormat):
    """How a topology is written, for the lists of links that allow more than one reading."""

    ends: Annotated[list[Column], Field(min_length=2, max_length=2)] | None = Field(
        default=None, description="In a list of links, the two columns of nodes."
    )
    delay: Annotated[Number, Field(ge=0)] | str | None = Field(
        default=None, description="One delay for all links, or the attribute or column of delays."
    )


class DataFiles(Protocol):
    """Reads the files that a scenario names, relative to it. `field` is the key, for errors."""

    def demand(
        self, table: PopularityTable, *, sizes: bool = False, stream: bool = False
    ) -> Demand:
        """Resolve `[popularity]`. `sizes` requires sizes; `stream` keeps a log's requests."""

    def positions(self, **tables: PositionsTable) -> dict[str, tuple[Sequence[str] | None, Array]]:
        """Return, by field, any names and the (point, 2) positions, in metres on one plane."""

    def graph(self, field: str, path: str, form: LinksFormat | None = None) -> "nx.MultiGraph[str]":
        """Read a topology. A link's delay, where the file has one, is `delay` or `weight`.

        Nodes have distinct text names. Parallel edges and all attributes are kept.
        """

    def array(
        self, field: str, path: str, key: str | None = None, ndim: int | None = None
    ) -> Array:
        """Read the array `key`, or the only one, from .npy, .npz or .mat.

        Cells are stacked, their axes first. Beyond `ndim` axes, the first of length 1 are dropped.
        """

    def remark(self, text: str) -> None:
        """Tell the user what was skipped, merged or assumed."""


class Scenario(Table):
    """The top level of a scenario file. Each problem subclasses it."""

    problem: str = Field(description="The name of the problem.")
    format_version: Literal[1] = Field(default=1, description="The version of the scenario format.")

    def build(self, files: DataFiles) -> Problem:
        """Return the model that the scenario states."""
        raise NotImplementedError
