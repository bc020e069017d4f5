"""Sweeps: two workers against one, the cost of the runner itself, and of resuming."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import cvxcache as cc
from benchmarks.harness import Target, report, timed

GRID = {"popularity.zipf": np.linspace(0.3, 1.2, 10), "tiers[*].cache": range(50, 450, 50)}
FILES = 20_000


def targets() -> Iterator[Target]:
    """Time whole sweeps, with the start of their workers and the saving of each point."""
    with TemporaryDirectory() as folder:
        store = Path(folder) / "points.jsonl"

        def run(workers: int, *, resume: bool = False) -> cc.SweepTable:
            if not resume:
                store.unlink(missing_ok=True)
            fixed = {"popularity.files": FILES}
            return cc.sweep(
                "multitier", GRID, fixed=fixed, store=store, workers=workers, progress=False
            )

        alone, one = timed(lambda: run(1), repeats=2)
        paired, two = timed(lambda: run(2), repeats=2)
        resumed, again = timed(lambda: run(2, resume=True))

    size = f"{len(alone)} points of multitier with {FILES} files"
    detail = f"{size}: {one:.1f} s against {two:.1f} s"
    yield Target("sweep: speed-up of two workers over one", one / two, least=1.7, detail=detail)
    differing = np.count_nonzero(alone["objective"] != paired["objective"])
    yield Target("sweep: objectives that differ between the two", float(differing), most=0)
    solving = float(alone["seconds"].sum())
    yield Target(
        "sweep: time with one worker over the time inside its solves",
        one / solving,
        detail=f"{one:.1f} s against {solving:.1f} s",
    )
    yield Target(
        "sweep: milliseconds to reuse a saved point",
        1e3 * again / resumed.reused,
        detail=f"{again:.2f} s for {resumed.reused}",
    )


if __name__ == "__main__":
    raise SystemExit(report(targets()))
