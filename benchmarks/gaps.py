"""The gaps that `global` proves on the gallery.

Problems with a target get 30 s, and the others 10 s. Give names to run only those.
"""

import math
import sys
from collections.abc import Iterator, Sequence
from time import process_time

import cvxcache as cc
from benchmarks.harness import Target, report
from examples.gallery import GALLERY

WANTED = dict.fromkeys(("sum_rate", "energy_efficiency", "femtocaching", "multicast_beam"), 1e-4)
WANTED["reflecting_surface"] = 1e-2


def targets(names: Sequence[str] = ()) -> Iterator[Target]:
    for make in GALLERY:
        if names and make.__name__ not in names:
            continue
        most, began = WANTED.get(make.__name__, math.inf), process_time()
        seconds = 30 if most < math.inf else 10
        result = cc.solve(make(), "global", time_limit=seconds)
        source = "SCIP" if any("is SCIP's" in note for note in result.notes) else "a relaxation"
        bound = "no bound" if result.bound is None else f"bound {result.bound:.7g} from {source}"
        yield Target(
            f"{make.__name__}, proven gap within {seconds} s",
            math.inf if result.gap is None else result.gap,
            most=most,
            detail=f"objective {result.objective:.7g}, {bound}, {result.status}, "
            f"{process_time() - began:.1f} s of CPU",
        )


if __name__ == "__main__":
    raise SystemExit(report(targets(sys.argv[1:])))
