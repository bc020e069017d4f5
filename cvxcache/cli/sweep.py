"""`cvxcache sweep`."""

import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from cvxcache import sweeps
from cvxcache.cli.axes import read_axes, read_names, read_seeds
from cvxcache.cli.sources import Sources, split, stem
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
from cvxcache.core.storage import check_writable
from cvxcache.display.plots import check_plot
from cvxcache.io.scenario import read_scenario
from cvxcache.sweeps.runner import INCOMPLETE
from cvxcache.sweeps.store import FAILURES, FORMAT_VERSION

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
    method: Annotated[
        list[str] | None, _repeated("A,B", "By default, best. Your own function is FILE.py:NAME.")
    ] = None,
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
    bound: Annotated[
        bool | None,
        typer.Option(help="Draw the proven bound. By default, beside your own methods."),
    ] = None,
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
    namesake = out.parent / out.stem if out else stem(scenario)
    store = store or Path(f"{namesake}.sweep.jsonl")
    axes = read_axes(vary or [])
    keys = assignments(fixed, "--set") | {f"options.{k}": v for k, v in assignments(option).items()}
    if plot is not None:
        check_plot(plot)
    names, sources = read_names(method), Sources()
    _check_outputs(store, [out, plot], [scenario, *(names or ())], [axes, keys])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", INCOMPLETE)  # said below, with more detail
        table = sweeps.sweep(
            sources.scenario(scenario),
            axes,
            fixed=keys | ({} if time_limit is None else {"time_limit": time_limit}),
            methods=names and sources.methods(names),
            engines=read_names(engine),
            seeds=None if seeds is None else read_seeds(seeds),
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
        table.plot(plot, y=column, bound=bound)
    if failed or table.interrupted:
        raise typer.Exit(1)


def _check_outputs(
    store: Path, others: list[Path | None], given: list[str], changes: object
) -> None:
    """Refuse to replace the scenario, a method's file, or one that any point could name."""
    outputs = [path for path in (*others, store) if path]
    table, folder = ({}, Path()) if split(given[0]) else read_scenario(given[0])
    named = [Path(given[0]), *(own[0] for own in map(split, given) if own)]
    named += [folder / text for text in _texts([table, changes])]
    inputs = [path for path in named if os.path.isfile(path)]  # noqa: PTH113  (any text is safe)
    for path in outputs:
        if check_writable(path, in_place=path is store).exists() and any(
            map(path.samefile, inputs)
        ):
            raise InputError(f"{path}: is an input of this sweep; choose another output")
    if len({path.resolve() for path in outputs}) < len(outputs):
        raise InputError("--out, --plot and --store must name different files")


def _texts(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _texts(item)


def _say_rows(table: sweeps.SweepTable, column: str) -> None:
    """Print each point, or where there are several seeds, the mean over them."""
    if column not in table.columns:
        raise unknown("column", column, table.columns)
    names = list(table.columns[: table.columns.index("seed")])
    if len({row["engine"] for row in table} - {None}) < 2:
        names.remove("engine")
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
    failures = [row for row in table if row["status"] in (*FAILURES, "infeasible")]
    reasons: dict[str, list[dict[str, Any]]] = {}
    for row in failures:
        reasons.setdefault(row["error"] or row["notes"], []).append(row)
    for reason, rows in list(reasons.items())[:_MOST_REASONS]:
        names = table.columns[: table.columns.index("status")]
        place = ", ".join(f"{name}={rows[0][name]}" for name in names if rows[0][name] is not None)
        more = f" and {len(rows) - 1} more" if len(rows) > 1 else ""
        what = "infeasible" if rows[0]["status"] == "infeasible" else "failed"
        say(f"{what} at {place}{more}: {reason}", error=True)
    for note in list(dict.fromkeys(r["notes"] for r in table if r["notes"]))[:_MOST_REASONS]:
        if note not in reasons:
            say(f"note: {note}", error=True)
    refused = len(table.where(status="infeasible"))
    counts = f"{len(table)} points: {table.reused} reused, {len(failures) - refused} failed"
    counts += f", {refused} infeasible" if refused else ""
    say(f"{counts}; saved in {store}", error=True)
    if table.interrupted:
        say("interrupted: run the same command again to resume", error=True)
    return len(failures)
