"""`sweep`: plan each point, reuse or solve it, save it, and gather the table."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing, nullcontext, suppress
from typing import TYPE_CHECKING, Any

from cvxcache.core.errors import InputError
from cvxcache.core.storage import PathLike
from cvxcache.sweeps.grid import Grid, Keys, Methods, Vary
from cvxcache.sweeps.store import Record, Store
from cvxcache.sweeps.table import FIRST_COLUMNS, LAST_COLUMNS, SweepTable

if TYPE_CHECKING:
    from cvxcache.sweeps.plan import Planned, Scenario
    from cvxcache.sweeps.pools import Pool
    from cvxcache.sweeps.work import Measure

INCOMPLETE = "the sweep is incomplete"
"""How the warning about failed points or Ctrl-C begins."""


def sweep(
    scenario: "Scenario",
    vary: Vary | None = None,
    *,
    fixed: Mapping[str, Any] | None = None,
    methods: Methods | None = None,
    engines: str | Iterable[str] | None = None,
    seeds: int | Iterable[int] | None = None,
    measure: "Measure | None" = None,
    store: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> SweepTable:
    """Solve every combination of values, seeds and methods, and return a row for each.

    A point that fails gets the status `failed` and its reason, and the rest go on. Ctrl-C
    returns the points finished so far. Either raises a warning.

    Parameters
    ----------
    scenario
        A scenario file, preset, dictionary or model. Or a function that returns a model or a
        dictionary, given the keys as keyword arguments, and `seed` where there are seeds.
    vary
        The axes. `{"tiers[0].cache": [20, 40]}` varies one key, `{("a", "b"): [(1, 2), (3, 4)]}`
        moves several together, and `{"size": {"small": {"a": 1}, "large": {"a": 3, "b": 4}}}`
        names its levels. Besides the scenario's keys there are `time_limit`, `max_iterations`,
        `tolerance`, `solver` and `options.NAME`, each for the methods that can use it.
    fixed
        Keys to set at every point. None removes a key.
    methods
        Names, or labels with their own keys: `{"SCS": {"method": "bsum", "solver": "SCS"}}`.
    engines
        Each method runs on those of them that it has, or on its own if it has none of them.
    seeds
        How many, from 0, or which. A seed goes to the method and to the scenario's own `seed`.
    measure
        Maps a `Result` to further columns. It runs in the worker.
    store
        A file to which each point is added as it finishes, and from which a rerun resumes.
    workers
        Local processes, by default one a core. With 0, points are solved in this process.
    scheduler
        The address of a Dask scheduler, to use its workers instead.
    progress
        Draw a bar, if standard error is a terminal.

    Returns
    -------
    SweepTable
        A row for each point, in the grid's order.

    Examples
    --------
    >>> table = cc.sweep("multitier", {"popularity.zipf": [0.4, 0.8]}, workers=0)
    >>> table["objective"].round(2)
    array([0.27, 0.48])
    """
    from cvxcache.display.progress import progress_bar
    from cvxcache.sweeps.plan import Planner
    from cvxcache.sweeps.pools import open_pool

    grid = Grid(vary, fixed, methods, engines, seeds)
    planner, saved = Planner(scenario, grid.engines, measure), Store(store)
    with (
        closing(open_pool(workers, scheduler)) as pool,
        progress_bar("sweep") if progress else nullcontext(lambda *_: None) as show,
    ):
        ledger, interrupted = _Ledger(pool, saved, show), True
        with suppress(KeyboardInterrupt):
            for done, cell in enumerate(grid):
                points = planner.plan(cell)
                ledger.total = len(ledger.rows) + len(points) * (grid.cells - done)
                for point in points:
                    ledger.add(point)
            while pool.running:
                ledger.collect(wait=True)
            interrupted = False
    table = ledger.table(grid.axes, interrupted)
    if interrupted:
        warnings.warn(f"{INCOMPLETE}: it was interrupted after {len(table)} points", stacklevel=2)
    elif failed := table.where(status="failed").rows:
        reason = (
            f"{len(failed)} of {len(table)} points failed, the first with: {failed[0]['error']}"
        )
        warnings.warn(f"{INCOMPLETE}: {reason}", stacklevel=2)
    return table


class _Ledger:
    """The rows so far, in the grid's order, and which of them wait for which job."""

    def __init__(self, pool: "Pool", store: Store, show: Callable[[int, int, str], None]) -> None:
        self._pool, self._store, self._show = pool, store, show
        self.rows: list[Keys] = []
        self.total = 0
        self._records: dict[int, Record] = {}
        self._solved: dict[str, Record] = {}
        self._waiting: dict[str, list[int]] = {}
        self._reused = self._failed = 0

    def add(self, point: "Planned") -> None:
        """Fill a point's row from what is known, or else start its job once there is room."""
        index = len(self.rows)
        self.rows.append(point.row)
        if not isinstance(point.outcome, tuple):
            return self._fill(index, point.outcome)
        fingerprint, job = point.outcome
        if record := self._store.get(fingerprint):
            self._reused += 1
            self._fill(index, record)
        elif record := self._solved.get(fingerprint):
            self._fill(index, record)
        elif fingerprint in self._waiting:
            self._waiting[fingerprint].append(index)
        else:
            while self._pool.full:
                self.collect(wait=True)
            self._waiting[fingerprint] = [index]
            self._pool.submit(fingerprint, job)
        return self.collect(wait=False)

    def collect(self, *, wait: bool) -> None:
        """Save the jobs that have ended."""
        self._show(len(self._records), self.total, f"{self._failed} failed" if self._failed else "")
        for fingerprint, record in self._pool.finished(0.5 if wait else 0):
            indices = self._waiting.pop(fingerprint)
            self._store.save(fingerprint, self.rows[indices[0]], record)
            self._solved[fingerprint] = record
            for index in indices:
                self._fill(index, record)

    def table(self, axes: tuple[tuple[str, ...], ...], interrupted: bool) -> SweepTable:
        """Return the finished rows. If every point was refused, it is the sweep that is wrong."""
        records = dict(sorted(self._records.items()))
        if records and not interrupted and all(r.get("bad_input") for r in records.values()):
            raise InputError(records[0]["columns"]["error"])
        first = [*(name for axis in axes for name in axis), *FIRST_COLUMNS]
        taken, rows = {*first, *LAST_COLUMNS}, []
        for index, record in records.items():
            metrics = {
                f"metrics.{name}" if name in taken else name: value
                for name, value in record.get("metrics", {}).items()
            }
            rows.append(self.rows[index] | record["columns"] | metrics)
        extra = dict.fromkeys(name for row in rows for name in row if name not in taken)
        quantities = {record["quantity"] for record in records.values() if "quantity" in record}
        return SweepTable(
            columns=(*first, *extra, *LAST_COLUMNS),
            rows=tuple(rows),
            reused=self._reused,
            interrupted=interrupted,
            _axes=axes,
            _quantity=quantities.pop() if len(quantities) == 1 else "objective",
        )

    def _fill(self, index: int, record: Record) -> None:
        self._records[index] = record
        self._failed += record["columns"]["status"] == "failed"
