"""`cvxcache plot`."""

from contextlib import suppress
from pathlib import Path
from time import perf_counter
from typing import Annotated

import typer

from cvxcache.cli.clock import Clock
from cvxcache.cli.solve import solve_shown
from cvxcache.cli.sources import Sources, split, stem
from cvxcache.cli.terminal import (
    EngineOption,
    MethodOption,
    OptionsOption,
    SeedOption,
    SetOption,
    TimeLimitOption,
    assignments,
    say,
)
from cvxcache.core.errors import InputError
from cvxcache.display import plots


def plot(
    source: Annotated[
        str, typer.Argument(help="A saved result; or a scenario or FILE.py:NAME, to solve first.")
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="PNG, PDF or SVG. By default SOURCE.png.")
    ] = None,
    panel: Annotated[list[str] | None, typer.Option(help="Only these; may be repeated.")] = None,
    method: MethodOption = None,
    engine: EngineOption = None,
    time_limit: TimeLimitOption = None,
    seed: SeedOption = None,
    option: OptionsOption = None,
    keys: SetOption = None,
) -> None:
    """Draw a result: its design and its convergence."""
    from cvxcache.io.results import load_result

    out, clock = out or Path(f"{stem(source)}.png"), Clock(time_limit)
    plots.check_plot(out)
    if is_result(source):
        if any(given is not None for given in (method, engine, time_limit, seed, option, keys)):
            raise InputError(f"{source}: is already solved; drop the options that choose a method")
        result = load_result(source)
    else:
        problem = Sources().load(source, keys, clock, out).model
        began = perf_counter()
        import matplotlib.figure  # noqa: F401

        clock.reserve(1.5 * (perf_counter() - began))  # drawing takes about as long as that
        result = solve_shown(
            problem,
            method,
            clock,
            engine=engine,
            seed=seed,
            options=assignments(option),
        )
    plots.plot(result, out, panels=panel)
    say(f"wrote {out}")
    if result.status != "converged":
        say(f"it shows a solve whose status is {result.status}")
    if result.status == "solver_failed":
        raise typer.Exit(1)


def is_result(source: str) -> bool:
    """Tell a saved result from a scenario: by its name, or because only JSON opens with a brace."""
    if split(source):
        return False
    if ".json" in source.lower():
        return ".json" in [suffix.lower() for suffix in Path(source).suffixes[-2:]]
    with suppress(OSError, ValueError):
        if Path(source).is_file():
            with Path(source).open("rb") as file:
                return file.read(1) == b"{"
    return False
