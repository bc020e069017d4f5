"""The scenario file of `cran`."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from cvxcache.core import fields
from cvxcache.core.errors import InputError
from cvxcache.families.cran.axes import AXES, Axis, arranged
from cvxcache.families.cran.channels import checked_channels, path_gain, rayleigh
from cvxcache.families.cran.model import Cran
from cvxcache.schema.tables import DataFiles, PopularityTable, Scenario, Table
from cvxcache.schema.units import Bits, Count, Decibels, Metres, Number, Watts

Size = Annotated[Bits, Field(gt=0)]
Rate = Annotated[Number, Field(ge=0)]
Positive = Annotated[Count, Field(ge=1)]


class Channels(Table):
    """`[channels]`: drawn from the path-loss law with Rayleigh fading, or read from `file`."""

    transmit_antennas: Positive | None = Field(None, description="Antennas at the centre.")
    receive_antennas: Positive | None = Field(None, description="Antennas at each station.")
    antenna_gain_db: Decibels = Field(0.0, description="Gain on drawn channels, in dB.")
    samples: Positive | None = Field(
        None,
        description="Samples to optimise on: 100 drawn, or all of a file. If fewer than "
        "a file has, its later samples are held out as fresh channels.",
    )
    seed: Count = Field(0, description="Seeds drawn channels and drawn requests.")
    file: str | None = Field(
        None,
        description="A .npy, .npz or .mat array or cell array of channels, all gains included.",
    )
    axes: list[Axis] | None = Field(
        None,
        min_length=1,
        description="The file's order of axes. By default sample, station, receive, transmit.",
    )
    key: str | None = Field(None, description="The array's name, in a file that has several.")


class Cluster(Table):
    """`[[clusters]]`: stations that receive the same file."""

    name: str | None = Field(None, description="A name for results and plots.")
    distances: list[Annotated[Metres, Field(gt=0)]] | None = Field(
        None, min_length=1, description="Each station's distance from the centre, in metres."
    )
    stations: Positive | None = Field(
        None, description="The number of stations, where the channels come from a file."
    )
    file_size: Size | list[Size] | None = Field(
        None,
        description="In the budget's unit; a list gives one a file. By default, the sizes "
        "in `[popularity]`.",
    )
    popularity: list[Annotated[Number, Field(ge=0)]] | None = Field(
        None, min_length=1, description="This cluster's demand by file, in place of `[popularity]`."
    )


class CranScenario(Scenario):
    """`problem = "cran"`."""

    power: Watts = Field(gt=0, description="The centre's total transmit power, in watts.")
    noise: Watts = Field(gt=0, description="Noise power at each receive antenna, in watts.")
    cache_budget: Bits = Field(ge=0, description="Cache space for all stations together.")
    channels: Channels = Field(description="Where the channel samples come from.")
    clusters: list[Cluster] = Field(min_length=1, description="The clusters of stations.")
    popularity: PopularityTable | None = Field(
        None, description="Every cluster's demand for several files. Without it, each has one."
    )
    tuples: Positive = Field(
        4, description="The most tuples of requests for each sample; beyond it they are drawn."
    )
    min_cluster_rate: Rate | list[Rate] | None = Field(
        None, description="The least mean rate of a cluster in bit/s/Hz: one number, or one each."
    )

    def build(self, files: DataFiles) -> Cran:
        stations = [self._stations(g) for g in range(len(self.clusters))]
        names = [cluster.name or f"cluster {g}" for g, cluster in enumerate(self.clusters, 1)]
        path, floor = self.channels.file, self.min_cluster_rate
        model = Cran(
            stations=np.array(stations),
            cache_budget=self.cache_budget,
            power=self.power,
            noise=np.full(sum(stations), self.noise),
            tuples=self.tuples,
            min_cluster_rate=None if floor is None else np.array(floor),
            seed=self.channels.seed,
            cluster_names=fields.labels("clusters.name", names, len(names)),
            **self._catalogue(files),
            **(self._drawn() if path is None else self._read(files, path, sum(stations))),
        )
        if model.cases.sampled:
            files.remark(
                f"each channel sample is paired with {self.tuples} drawn tuples of requests, "
                "not with all; raise `tuples` for a closer average"
            )
        return model

    def _stations(self, g: int) -> int:
        cluster = self.clusters[g]
        if cluster.distances is None and self.channels.file is None:
            raise InputError(
                f"clusters[{g}].distances: missing; give them, or channels.file and `stations`"
            )
        count = len(cluster.distances) if cluster.distances else cluster.stations
        if count is None:
            raise InputError(f"clusters[{g}].stations: missing; say how many stations it has")
        if cluster.stations not in (None, count):
            raise InputError(
                f"clusters[{g}].stations: is {cluster.stations}, but there are {count} distances"
            )
        return count

    def _drawn(self) -> dict[str, Any]:
        table = self.channels
        if table.key is not None:
            raise InputError("channels.key: names an array of channels.file, which is missing")
        if table.axes is not None:
            raise InputError("channels.axes: describes channels.file, which is missing")
        if table.receive_antennas is None or table.transmit_antennas is None:
            absent = "transmit" if table.transmit_antennas is None else "receive"
            raise InputError(f"channels.{absent}_antennas: missing; give it, or channels.file")
        distances = np.concatenate([cluster.distances or [] for cluster in self.clusters])
        gains = path_gain(distances, table.antenna_gain_db)
        antennas, rng = (
            (table.receive_antennas, table.transmit_antennas),
            np.random.default_rng(table.seed),
        )
        return {"channels": rayleigh(gains, table.samples or 100, antennas, rng), "gains": gains}

    def _read(self, files: DataFiles, path: str, stations: int) -> dict[str, Any]:
        table = self.channels
        shape = (None, stations, table.receive_antennas, table.transmit_antennas)
        field = f"channels.file ({path})"
        array = files.array("channels.file", path, table.key, ndim=len(table.axes or AXES))
        channels = checked_channels(field, arranged(field, array, table.axes, shape), shape)
        doubtful = channels.shape[2] > channels.shape[3] or channels.shape.count(stations) > 1
        if table.axes is None and None in shape[2:] and doubtful:
            read = ", ".join(f"{n} {axis}" for n, axis in zip(channels.shape, AXES, strict=True))
            files.remark(f"{path}: took its axes as {read}; channels.axes gives another order")
        if table.antenna_gain_db or any(cluster.distances for cluster in self.clusters):
            files.remark(f"{path} includes all gains, so antenna_gain_db and distances add none")
        samples = table.samples or len(channels)
        if samples > len(channels):
            raise InputError(
                f"channels.samples: is {samples}, but {path} has {len(channels)}; remove the key"
            )
        rest = channels[samples:]
        return {"channels": channels[:samples], "held_out": rest if len(rest) else None}

    def _catalogue(self, files: DataFiles) -> dict[str, Any]:
        unsized = [g for g, cluster in enumerate(self.clusters) if cluster.file_size is None]
        if unsized and (self.popularity is None or self.popularity.size is None):
            raise InputError(
                f"clusters[{unsized[0]}].file_size: missing; give it in the budget's unit"
            )
        demand = self.popularity and files.demand(self.popularity, sizes=bool(unsized))
        common = demand.popularity if demand else None
        rows = [common if c.popularity is None else c.popularity for c in self.clusters]
        count = next((len(row) for row in [common, *rows] if row is not None), None)
        sizes = []
        for g, (cluster, row) in enumerate(zip(self.clusters, rows, strict=True)):
            if count is not None and (row is None or len(row) != count):
                raise InputError(
                    f"clusters[{g}].popularity: expected {count} values, as elsewhere; "
                    "give 0 to a file that this cluster never asks for"
                )
            size: Any = demand.sizes if demand and g in unsized else cluster.file_size
            if np.size(size) not in (1, count):
                raise InputError(
                    f"clusters[{g}].file_size: has {np.size(size)} sizes; give one, or one for "
                    "each file of a popularity"
                )
            sizes.append(np.broadcast_to(size, count or 1))
        if count is None:
            return {"file_size": np.concatenate(sizes)}
        names = demand.names if demand else None
        return {"file_size": np.array(sizes), "popularity": rows, "file_names": names}
