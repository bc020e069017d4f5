"""The `cran` problem: the backhaul, with what a result reports of it."""

from collections.abc import Mapping, Sequence
from typing import Any

from cvxcache.core import fields
from cvxcache.core.errors import InputError
from cvxcache.core.problem import Point
from cvxcache.families.cran.backhaul import Backhaul
from cvxcache.families.cran.channels import complex_array
from cvxcache.families.cran.newton.residual import stationarity


class Cran(Backhaul):
    """Cache sizes for clusters of stations that one array serves by multicast.

    A point has `cache`, by station (and by file, given a `popularity`), and `beamformers` in √W,
    of shape (case, cluster, transmit, stream). With one file a cluster, a case is a sample.

    Attributes
    ----------
    channels
        H, of shape (sample, station, receive, transmit), path loss included.
    stations
        How many stations each cluster has. They follow one another in `channels`.
    file_size
        F: one number, one a cluster, or with a `popularity` one a (cluster, file).
    cache_budget
        C_tot, in the unit of the file sizes.
    power, noise
        P_tot and σ², in watts. The noise may differ by station.
    popularity
        p, by file or by (cluster, file). Without it, each cluster asks for one file.
    tuples
        The most tuples of requests to pair with each sample. If there are more, they are drawn.
    gains
        Each station's mean power gain, with which fresh Rayleigh channels are drawn.
    held_out
        Samples to use as fresh channels instead.
    min_cluster_rate
        The least mean rate of a cluster, in bit/s/Hz: one number, or one a cluster.
    """

    def metrics(self, point: Point) -> dict[str, Any]:
        return self.metrics_beside(point, {})

    def metrics_beside(self, point: Point, known: Mapping[str, Any]) -> dict[str, Any]:
        rates, weight = self.rates(point), self.cases.weight
        return {
            "cluster_rates": weight @ rates,
            "switched_off": weight @ (rates <= 1e-3 * rates.sum(axis=1, keepdims=True)),
            "sample_rates": self.sample_rates(point),
            "stationarity": None if "stationarity" in known else self.stationarity(point),
            **known,
        }

    def stationarity(self, point: Point) -> float | None:
        """Return what one Newton-type step predicts it would gain, over the objective."""
        return stationarity(self, point)

    def names(self) -> dict[str, Sequence[str]]:
        named = {"clusters": self.cluster_names, "files": self.file_names}
        return {axis: names for axis, names in named.items() if names is not None}

    def encode(self, point: Point) -> dict[str, Any]:
        beamformers = point["beamformers"]
        parts = {"real": beamformers.real, "imag": beamformers.imag}
        return {"cache": point["cache"], "beamformers": parts}

    def decode(self, variables: Mapping[str, Any]) -> Point:
        shapes, axes = self.shapes(), "sample, cluster, transmit, stream"
        for name in shapes.keys() - variables.keys():
            raise InputError(f"{name}: missing; expected shape {shapes[name]}")
        beamformers = variables["beamformers"]
        return {
            "cache": fields.array("cache", variables["cache"], shapes["cache"]),
            "beamformers": complex_array("beamformers", beamformers, shapes["beamformers"], axes),
        }
