"""`cvxcache simulate`."""

from dataclasses import replace
from typing import Annotated

import typer

from cvxcache.checking import simulation
from cvxcache.cli.clock import Clock
from cvxcache.cli.plot import is_result
from cvxcache.cli.solve import solve_shown
from cvxcache.cli.sources import Sources
from cvxcache.cli.terminal import (
    EngineOption,
    JsonFlag,
    MethodOption,
    OptionsOption,
    SeedOption,
    SetOption,
    TimeLimitOption,
    assignments,
    say,
    say_json,
)
from cvxcache.core.errors import InputError
from cvxcache.display.progress import progress_bar


def simulate(
    source: Annotated[str, typer.Argument(help="A saved result, or a scenario to solve first.")],
    samples: Annotated[int, typer.Option(help="Independent draws.")] = simulation.SAMPLES,
    confidence: Annotated[
        float, typer.Option(help="The chance that all the intervals hold at once.")
    ] = simulation.CONFIDENCE,
    method: MethodOption = None,
    engine: EngineOption = None,
    time_limit: TimeLimitOption = None,
    seed: SeedOption = None,
    option: OptionsOption = None,
    keys: SetOption = None,
    json: JsonFlag = False,
) -> None:
    """Simulate the network, beside what the formulas predict."""
    from cvxcache.io.results import load_result

    clock = Clock(time_limit)
    if is_result(source):
        if any(given is not None for given in (method, engine, option, keys)):
            raise InputError(f"{source}: is already solved; drop the options that choose a method")
        result = load_result(source)
    else:
        problem = Sources().load(source, keys, clock).model
        simulation.checked_simulator(problem, samples, confidence, seed or 0)
        options = assignments(option)
        result = solve_shown(problem, method, clock, 0.5, engine=engine, seed=seed, options=options)
    with progress_bar(f"simulating {result.problem}") as show:

        def reached(drawn: int) -> None:
            show(drawn, samples, "")
            if clock.limit and not clock.left:
                raise KeyboardInterrupt  # to which a simulator answers with the estimates so far

        found = simulation.simulate(
            result,
            samples=samples,
            confidence=confidence,
            seed=seed or 0,
            callback=reached,
        )
    if found.status == "interrupted" and not clock.left:
        found = replace(found, notes=(*found.notes, "the time limit ended the sampling"))
    if json:
        say_json(found.to_dict() | {"method": result.method, "solve_status": result.status})
    else:
        say(f"{result.method}: objective {result.objective:.9g} ({result.status})\n{found}")
    if result.status == "solver_failed":
        raise typer.Exit(1)
