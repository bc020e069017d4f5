"""`cvxcache plot`."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from cvxcache.cli.solve import load_beside, solve_shown
from cvxcache.cli.terminal import (
    EngineOption,
    MethodOption,
    OptionsOption,
    SeedOption,
    TimeLimitOption,
    assignments,
    say,
)
from cvxcache.core.errors import InputError
from cvxcache.display import plots


def plot(
    source: Annotated[str, typer.Argument(help="A saved result, or a scenario to solve first.")],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="PNG, PDF or SVG. By default SOURCE.png.")
    ] = None,
    panel: Annotated[list[str] | None, typer.Option(help="Only these; may be repeated.")] = None,
    method: MethodOption = None,
    engine: EngineOption = None,
    time_limit: TimeLimitOption = None,
    seed: SeedOption = None,
    option: OptionsOption = None,
) -> None:
    """Draw a result: its design and its convergence."""
    from cvxcache.io.results import load_result

    out = out or Path(f"{Path(source).stem}.png")
    plots.check_plot(out)
    if is_result(source):
        if any(given is not None for given in (method, engine, time_limit, seed, option)):
            raise InputError(f"{source}: is already solved; drop the options that choose a method")
        result = load_result(source)
    else:
        result = solve_shown(
            load_beside(source, out),
            method,
            engine=engine,
            time_limit=time_limit,
            seed=seed,
            options=assignments(option),
        )
    plots.plot(result, out, panels=panel)
    say(f"wrote {out}")
    if result.status == "solver_failed":
        raise typer.Exit(1)


def is_result(source: str) -> bool:
    """Tell a saved result from a scenario: by its name, or because only JSON opens with a brace."""
    if ".json" in source.lower():
        return ".json" in [suffix.lower() for suffix in Path(source).suffixes[-2:]]
    with suppress(OSError, ValueError):
        if Path(source).is_file():
            with Path(source).open("rb") as file:
                return file.read(1) == b"{"
    return False
