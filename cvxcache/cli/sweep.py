"""`cvxcache sweep`."""

import re
import warnings
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any

import typer

from cvxcache.cli.solve import check_output
from cvxcache.cli.terminal import (
    JsonFlag,
    OptionsOption,
    ScenarioArgument,
    assignments,
    say,
    say_json,
    say_table,
)
from cvxcache.core.errors import InputError, unknown
from cvxcache.io import sweep as sweeps
from cvxcache.io.plots import check_plot
from cvxcache.io.sweep.grid import require_rows
from cvxcache.io.sweep.runner import INCOMPLETE
from cvxcache.io.sweep.store import FORMAT_VERSION

_NUMBER = r"\s*([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]{1,3})?)\s*"
_RANGE = re.compile(f"{_NUMBER}:{_NUMBER}(?::{_NUMBER})?")
_ITEM = re.compile(r""""(?:\\.|[^"\\])*"|'[^']*'|.""", re.DOTALL)
_MOST_ROWS, _MOST_REASONS = 60, 5


def _repeated(metavar: str, text: str, *flags: str) -> Any:
    return typer.Option(*flags, metavar=metavar, help=f"{text} May be repeated.")


def _file(text: str) -> Any:
    return typer.Option(metavar="FILE", help=text)


def sweep(
    scenario: ScenarioArgument,
    vary: Annotated[
        list[str] | None,
        _repeated("KEY=VALUES", "As popularity.zipf=0.4,0.8 or 'tiers[*].cache=20:100:20'."),
    ] = None,
    fixed: Annotated[
        list[str] | None, _repeated("KEY=VALUE", "Set a key at every point.", "--set")
    ] = None,
    method: Annotated[list[str] | None, _repeated("A,B", "By default, best.")] = None,
    engine: Annotated[list[str] | None, _repeated("A,B", "closed-form or cvxpy.")] = None,
    seeds: Annotated[
        str | None, typer.Option(metavar="N", help="How many, from 0; or which: 3,7 or 10:19.")
    ] = None,
    option: OptionsOption = None,
    time_limit: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="For each point.")
    ] = None,
    out: Annotated[Path | None, _file("Write the table here, as CSV.")] = None,
    plot: Annotated[Path | None, _file("Draw --column against the first --vary here.")] = None,
    column: Annotated[str, typer.Option(help="What to print and plot.")] = "objective",
    store: Annotated[
        Path | None, _file("Finished points. By default NAME.sweep.jsonl, after --out or SCENARIO.")
    ] = None,
    workers: Annotated[int | None, typer.Option(help="Processes. By default, one a core.")] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Use this Dask scheduler's workers.")
    ] = None,
    json: JsonFlag = False,
) -> None:
    """Solve a grid of values, methods and seeds. Run it again to resume."""
    store = store or Path(f"{(out or Path(Path(scenario).name)).with_suffix('')}.sweep.jsonl")
    _check_files(scenario, out, plot, store)
    keys = assignments(fixed, "--set") | {f"options.{k}": v for k, v in assignments(option).items()}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", INCOMPLETE)  # said below, with more detail
        table = sweeps.sweep(
            scenario,
            _axes(vary or []),
            fixed=keys | ({} if time_limit is None else {"time_limit": time_limit}),
            methods=_names(method),
            engines=_names(engine),
            seeds=None if seeds is None else _seeds(seeds),
            store=store,
            workers=workers,
            scheduler=scheduler,
        )
    if out is not None and not table.interrupted:
        table.to_csv(out)
    if json:
        head = {"format_version": FORMAT_VERSION, "interrupted": table.interrupted}
        say_json(head | {"reused": table.reused, "columns": table.columns, "rows": table.rows})
    else:
        _say_rows(table, column)
    failed = _say_outcome(table, store)
    if plot is not None and not table.interrupted and failed < len(table):
        table.plot(plot, y=column)
    if failed or table.interrupted:
        raise typer.Exit(1)


def _check_files(scenario: str, out: Path | None, plot: Path | None, store: Path) -> None:
    if plot is not None:
        check_plot(plot)
    given = [path for path in (out, plot, store) if path is not None]
    for path in given:
        check_output(path, scenario)
    if len({path.resolve() for path in given}) < len(given):
        raise InputError("--out, --plot and --store must name different files")


def _axes(arguments: list[str]) -> dict[Any, list[Any]]:
    axes: dict[Any, list[Any]] = {}
    for argument in arguments:
        left, *right = _split(argument, "=")
        if not right:
            raise InputError(f"--vary {argument}: expected KEY=VALUES, as popularity.zipf=0.4,0.8")
        names = tuple(name.strip() for name in _split(left, ","))
        name = names if len(names) > 1 else names[0]
        if name in axes:
            raise InputError(f"--vary {left}: is given twice; list its values once, with commas")
        axes[name] = _values(f"--vary {left}", "=".join(right))
    return axes


def _values(flag: str, text: str) -> list[Any]:
    """Read items between commas: each a TOML value, plain text, or FIRST:LAST[:STEP]."""
    values: list[Any] = []
    for item in filter(None, map(str.strip, _split(text, ","))):
        if not (match := _RANGE.fullmatch(item)):
            values.append(assignments([f"value={item}"])["value"])
            continue
        first, last, step = map(Decimal, match.groups("1"))  # so that 0.1:0.3:0.1 ends on 0.3
        if not step or (last - first) / step < 0:
            raise InputError(f"{flag}: {item} has no values; write FIRST:LAST:STEP")
        count = (last - first) / step + 1
        require_rows(float(count))
        kind = float if re.search("[.eE]", item) else int
        values += [kind(first + index * step) for index in range(int(count))]
    return values


def _split(text: str, separator: str) -> list[str]:
    """Split at each separator that is outside brackets and quotes."""
    parts, depth = [""], 0
    for item in _ITEM.findall(text):
        depth += (item in ("[", "{")) - (item in ("]", "}"))
        if item == separator and depth <= 0:
            parts.append("")
        else:
            parts[-1] += item
    return parts


def _names(arguments: list[str] | None) -> list[str] | None:
    return [name.strip() for text in arguments for name in text.split(",")] if arguments else None


def _seeds(text: str) -> Any:
    values = _values("--seeds", text)
    return values[0] if len(values) == 1 and not re.search("[,:]", text) else values


def _say_rows(table: sweeps.SweepTable, column: str) -> None:
    """Print each point, or where there are several seeds, the mean over them."""
    if column not in table.columns:
        raise unknown("column", column, table.columns)
    names = list(table.columns[: table.columns.index("seed")])
    if len({row["seed"] for row in table} - {None}) > 1:
        say(f"{column}: mean over the seeds, with its 95% interval")
        table, names = table.summary(column), [*names, "mean", "low", "high", "count"]
    else:
        names = list(dict.fromkeys([*names, column, "gap", "seconds", "status"]))
    rows = [[_shown(name, row[name]) for name in names] for row in table.rows[:_MOST_ROWS]]
    say_table(names, rows)
    if len(table) > _MOST_ROWS:
        say(f"... and {len(table) - _MOST_ROWS} more rows; --out FILE writes them all")


def _shown(name: str, value: Any) -> Any:
    formats = {"gap": ".1e", "seconds": ".3f"}
    return format(value, formats[name]) if name in formats and value is not None else value


def _say_outcome(table: sweeps.SweepTable, store: Path) -> int:
    """Say what was reused, what failed and why. Return the number of failures."""
    failures = [row for row in table if row["status"] in ("failed", "solver_failed")]
    reasons: dict[str, list[dict[str, Any]]] = {}
    for row in failures:
        reasons.setdefault(row["error"] or row["notes"], []).append(row)
    for reason, rows in list(reasons.items())[:_MOST_REASONS]:
        names = table.columns[: table.columns.index("status")]
        place = ", ".join(f"{name}={rows[0][name]}" for name in names if rows[0][name] is not None)
        more = f" and {len(rows) - 1} more" if len(rows) > 1 else ""
        say(f"failed at {place}{more}: {reason}", error=True)
    for note in list(dict.fromkeys(r["notes"] for r in table if r["notes"]))[:_MOST_REASONS]:
        if note not in reasons:
            say(f"note: {note}", error=True)
    counts = f"{len(table)} points: {table.reused} reused, {len(failures)} failed"
    say(f"{counts}; saved in {store}", error=True)
    if table.interrupted:
        say("interrupted: run the same command again to resume", error=True)
    return len(failures)
