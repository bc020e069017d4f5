"""`cvxcache simulate`."""

from typing import Annotated

import typer

from cvxcache.checking import simulation
from cvxcache.cli.plot import is_result
from cvxcache.cli.solve import solve_shown
from cvxcache.cli.terminal import (
    EngineOption,
    JsonFlag,
    MethodOption,
    OptionsOption,
    SeedOption,
    TimeLimitOption,
    assignments,
    say,
    say_json,
)
from cvxcache.core.errors import InputError
from cvxcache.display.progress import progress_bar
from cvxcache.io.scenario import load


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
    json: JsonFlag = False,
) -> None:
    """Simulate the network, beside what the formulas predict."""
    from cvxcache.io.results import load_result

    if is_result(source):
        if any(given is not None for given in (method, engine, time_limit, option)):
            raise InputError(f"{source}: is already solved; drop the options that choose a method")
        result = load_result(source)
    else:
        problem = load(source)
        simulation.checked_simulator(problem, samples, confidence, seed or 0)
        options = assignments(option)
        result = solve_shown(
            problem, method, engine=engine, time_limit=time_limit, seed=seed, options=options
        )
    with progress_bar(f"simulating {result.problem}") as show:
        found = simulation.simulate(
            result,
            samples=samples,
            confidence=confidence,
            seed=seed or 0,
            callback=lambda drawn: show(drawn, samples, ""),
        )
    if json:
        say_json(found.to_dict() | {"method": result.method, "solve_status": result.status})
    else:
        say(f"{result.method}: objective {result.objective:.9g} ({result.status})\n{found}")
    if result.status == "solver_failed":
        raise typer.Exit(1)
