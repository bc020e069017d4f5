"""What a worker does with one point: from bytes that hold everything, to a record."""

import threading
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from cvxcache import __version__
from cvxcache.checking.outside import InfeasibleAnswer, solve_with
from cvxcache.core.blame import described
from cvxcache.core.errors import CvxcacheError, InputError, MethodWarning
from cvxcache.core.fields import freeze
from cvxcache.core.result import Result
from cvxcache.core.sending import unpack
from cvxcache.core.solve import solve
from cvxcache.sweeps.build import with_parameters
from cvxcache.sweeps.grid import simple
from cvxcache.sweeps.store import Record
from cvxcache.sweeps.table import RESULT_COLUMNS

Measure = Callable[[Result], Mapping[str, Any]]

WIDEST_METRIC = 16
"""A metric with more entries than this gets no columns."""

_ONE_AT_A_TIME = threading.Lock()  # neither CVXPY nor the limit on BLAS threads is thread-safe


@dataclass(frozen=True)
class Job:
    """One solve. `call` is a user's solver with its problem and arguments. All bytes are packed."""

    model: bytes
    settings: dict[str, Any]
    measure: bytes
    version: str
    call: bytes | None = None


def version() -> str:
    """Return the version of cvxcache."""
    return __version__


def work(job: Job) -> Record:
    """Solve one point. Whatever goes wrong becomes the record's reason."""
    try:
        with _ONE_AT_A_TIME, warnings.catch_warnings():
            warnings.simplefilter("ignore", MethodWarning)  # the notes repeat them
            return _solved(job)
    except (Exception, SystemExit) as error:
        return failure(error)


def failure(error: BaseException) -> Record:
    """Return the record of a point that `error` stopped."""
    return {
        "columns": {"status": "failed", "error": described(error, "{message} ({place})")},
        "bad_input": isinstance(error, InputError),
    }


def _solved(job: Job) -> Record:
    import scipy.linalg  # noqa: F401  (SciPy's own BLAS can be limited only once it is loaded)
    from threadpoolctl import threadpool_limits

    if job.version != version():
        raise CvxcacheError(
            f"the worker has cvxcache {version()} and the sweep has {job.version}; "
            "install the same version on both"
        )
    model, definition = unpack(job.model)
    if definition is not None:  # not registered: a cluster's worker outlives this version of it
        freeze(model, definition=definition)
    measure = unpack(job.measure)
    with threadpool_limits(1):
        if job.call is None:
            result = solve(model, **job.settings)
        else:
            solver, stated, arguments = unpack(job.call)
            given = with_parameters(*stated)
            try:
                result = solve_with(solver, model, given, arguments, job.settings["seed"])
            except InfeasibleAnswer as error:
                refused = {
                    "seed": job.settings["seed"],
                    "status": "infeasible",
                    "error": str(error),
                }
                return {"columns": refused, "metrics": {}, "quantity": model.quantity}
        if result.status == "interrupted":
            raise KeyboardInterrupt
        measured = {} if measure is None else measure(result)
    if not isinstance(measured, Mapping):
        raise InputError("measure: must return a dictionary of columns and their values")
    columns = {name: getattr(result, name) for name in RESULT_COLUMNS}
    return {
        "columns": simple("result", columns | {"notes": "; ".join(result.notes) or None}),
        "metrics": dict(_metric_columns(result.metrics)) | simple("measure", measured),
        "quantity": model.quantity,
    }


def _metric_columns(metrics: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for name, value in metrics.items():
        try:
            columns = list(_flattened(name, simple(name, value)))
        except InputError:  # such as complex numbers, which no table holds
            continue
        if len(columns) <= WIDEST_METRIC:
            yield from columns


def _flattened(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _flattened(f"{name}.{key}", item)
    elif isinstance(value, list):
        for index, item in enumerate(value):
            yield from _flattened(f"{name}[{index}]", item)
    else:
        yield name, value
