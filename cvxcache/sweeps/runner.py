"""`sweep`: plan each point, reuse or solve it, save it, and gather the table."""

import warnings
from collections.abc import Iterable, Mapping
from contextlib import closing, nullcontext, suppress
from typing import TYPE_CHECKING, Any

from cvxcache.core.errors import InputError
from cvxcache.core.storage import PathLike
from cvxcache.sweeps.grid import Grid, Methods, Vary
from cvxcache.sweeps.store import Store
from cvxcache.sweeps.table import SweepTable

if TYPE_CHECKING:
    from cvxcache.sweeps.build import Scenario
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
        A scenario file, preset or dictionary, a model, or a `cvxpy.Problem`. Or a function
        that returns a dictionary or a problem of either kind, given the keys as keyword
        arguments, and `seed` if it takes one.
    vary
        The axes. `{"tiers[0].cache": [20, 40]}` varies one key, `{("a", "b"): [(1, 2), (3, 4)]}`
        moves several together, and `{"size": {"small": {"a": 1}, "large": {"a": 3, "b": 4}}}`
        names its levels. Besides the scenario's keys there are `time_limit`, `max_iterations`,
        `tolerance`, `solver` and `options.NAME`, each for the methods that can use it.
    fixed
        Keys to set at every point. None removes a key.
    methods
        Names and functions of your own, in a list or by label. A label may have its own keys:
        `{"SCS": {"method": "bsum", "solver": "SCS"}}`. A function gets the problem, and those
        keys that it names, and returns the variables. They are judged on the true problem: the
        status is `feasible`, or else `infeasible`, with no objective.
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
    >>> def overfull(problem):
    ...     return np.ones(problem.shapes()["placement"])
    >>> import warnings
    >>> with warnings.catch_warnings(action="ignore"):
    ...     table = cc.sweep("multitier", methods=["best", overfull], workers=0)
    >>> list(table["status"])
    ['converged', 'infeasible']
    """
    from cvxcache.display.progress import progress_bar
    from cvxcache.sweeps.ledger import Ledger
    from cvxcache.sweeps.plan import Planner

    grid = Grid(vary, fixed, methods, engines, seeds)
    planner = Planner(scenario, grid.engines, measure, far=scheduler is not None)
    saved = Store(store)
    with (
        closing(_open_pool(workers, scheduler)) as pool,
        progress_bar("sweep") if progress else nullcontext(lambda *_: None) as show,
    ):
        ledger, interrupted = Ledger(pool, saved, show), True
        with suppress(KeyboardInterrupt):
            for done, cell in enumerate(grid):
                points = planner.plan(cell)
                ledger.total = len(ledger.rows) + len(points) * (grid.cells - done)
                ledger.add(points)
            while pool.running:
                ledger.collect(wait=True)
            interrupted = False
    table = ledger.table(grid.axes, interrupted)
    if interrupted:
        warnings.warn(f"{INCOMPLETE}: it was interrupted after {len(table)} points", stacklevel=2)
    for status, what in (("failed", "points failed"), ("infeasible", "answers are infeasible")):
        if not interrupted and (rows := table.where(status=status).rows):
            reason = f"{len(rows)} of {len(table)} {what}, the first with: {rows[0]['error']}"
            warnings.warn(f"{INCOMPLETE}: {reason}", stacklevel=2)
    return table


def _open_pool(workers: int | None, scheduler: str | None) -> "Pool":
    from cvxcache.sweeps.cluster import DaskPool
    from cvxcache.sweeps.pools import local_pool

    if scheduler is None:
        return local_pool(workers)
    if workers is not None:
        raise InputError("workers: a scheduler has its own; give one or the other")
    return DaskPool(scheduler)
