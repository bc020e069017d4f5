"""A running sweep's rows: each filled from the store or by a job, and then made a table."""

from collections.abc import Callable

from cvxcache.checking.solution import FEASIBILITY
from cvxcache.core.errors import InputError
from cvxcache.core.problem import Sense, improvement
from cvxcache.sweeps.grid import Keys
from cvxcache.sweeps.plan import Planned
from cvxcache.sweeps.pools import Pool
from cvxcache.sweeps.store import Record, Store
from cvxcache.sweeps.table import FIRST_COLUMNS, LAST_COLUMNS, SweepTable


class Ledger:
    """The rows so far, in the grid's order, and which of them wait for which job."""

    def __init__(self, pool: Pool, store: Store, show: Callable[[int, int, str], None]) -> None:
        self._pool, self._store, self._show = pool, store, show
        self.rows: list[Keys] = []
        self.total = 0
        self._records: dict[int, Record] = {}
        self._solved: dict[str, Record] = {}
        self._waiting: dict[str, list[int]] = {}
        self._models: list[tuple[str, Sense] | None] = []
        self._comparable = True
        self._reused = self._failed = 0

    def add(self, cell: list[Planned]) -> None:
        """Add the rows of one cell."""
        self._comparable &= len({point.model for point in cell} - {None}) <= 1
        for point in cell:
            self._models.append(point.model)
            self._add(point)

    def _add(self, point: Planned) -> None:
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
        taken, rows = {*first, *LAST_COLUMNS}, dict[int, Keys]()
        for index, record in records.items():
            metrics = {
                f"metrics.{name}" if name in taken else name: value
                for name, value in record.get("metrics", {}).items()
            }
            rows[index] = self.rows[index] | record["columns"] | metrics
        self._share_bounds(rows)
        senses = {model[1] for model in self._models if model}
        extra = dict.fromkeys(name for row in rows.values() for name in row if name not in taken)
        quantities = {record["quantity"] for record in records.values() if "quantity" in record}
        return SweepTable(
            columns=(*first, *extra, *LAST_COLUMNS),
            rows=tuple(rows.values()),
            reused=self._reused,
            interrupted=interrupted,
            _axes=axes,
            _quantity=quantities.pop() if len(quantities) == 1 else "objective",
            _sense=senses.pop() if len(senses) == 1 and self._comparable else None,
        )

    def _fill(self, index: int, record: Record) -> None:
        self._records[index] = record
        self._failed += record["columns"]["status"] == "failed"

    def _share_bounds(self, rows: dict[int, Keys]) -> None:
        """Give a user's answer the tightest bound that any method proved for the same model."""
        proven: dict[tuple[str, Sense], list[float]] = {}
        for index, row in rows.items():
            if (model := self._models[index]) and row.get("bound") is not None:
                proven.setdefault(model, []).append(row["bound"])
        for index, row in rows.items():
            if row["status"] != "feasible" or (model := self._models[index]) is None:
                continue
            if model not in proven:
                continue
            sense, objective = model[1], row["objective"]
            bound = (min if sense == "max" else max)(proven[model])
            excess = improvement(sense, objective, bound)
            if excess > 100 * FEASIBILITY:  # more than the room in the constraints can explain
                note = f"this feasible answer is past the bound {bound:.9g}, which is at fault"
                row["notes"] = "; ".join(filter(None, [row["notes"], note]))
                self._comparable = False
                continue
            row["bound"] = bound = objective if excess > 0 else bound
            row["gap"] = abs(bound - objective) / (abs(objective) or abs(bound) or 1.0)
