"""`cvxcache export`."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cvxcache.cli.clock import Clock
from cvxcache.cli.solve import solve_shown
from cvxcache.cli.sources import Sources, split
from cvxcache.cli.terminal import SetOption, say
from cvxcache.core.errors import InputError, unknown
from cvxcache.core.storage import check_writable

if TYPE_CHECKING:
    from cvxcache.sweeps.build import Built


def export(
    subject: Annotated[
        str,
        typer.Argument(help="A name from `validate --list`, a scenario's file, or FILE.py:NAME."),
    ],
    folder: Annotated[Path, typer.Argument(help="Made if it is not there.")],
    format: Annotated[str, typer.Option(help="npz or mat.")] = "npz",
    instances: Annotated[
        int | None, typer.Option(help="By default 200 of a subproblem, or 20 of a problem.")
    ] = None,
    size: Annotated[
        int | None,
        typer.Option(help="That of the largest instance: by default 30, or 4 of your own."),
    ] = None,
    seed: Annotated[int, typer.Option(help="Seeds the instances.")] = 0,
    keys: SetOption = None,
) -> None:
    """Write test cases for a solver in another language.

    Of a problem of your own: our answer, the start, its parameters and its subproblem.
    """
    from cvxcache.checking.solver import export_cases

    sources = Sources()
    draw = None if keys else sources.draw(subject)
    given: Any = draw or subject
    is_file = subject.lower().endswith(".toml") or os.path.isfile(subject)  # noqa: PTH113
    if not draw and (is_file or keys or split(subject)):
        built = sources.load(subject, keys)
        given = built.model
        if given.definition is not None:
            if instances not in (None, 1):
                raise InputError(f"--instances: {subject} is one problem; choose it with --set")
            again = " ".join([subject, *(f"--set {key}" for key in keys or ())])
            return _export_own(built, again, folder, format, seed)
    paths = export_cases(given, folder, format=format, instances=instances, size=size, seed=seed)
    first = paths[0].name
    say(f"wrote {' to '.join(dict.fromkeys([first, paths[-1].name]))} in {folder}")
    say(f"save the answer to {first} beside it as {first.replace('case', 'answer')}, and so on")
    say(f"then run: cvxcache check {subject if draw else folder} {folder}")


def _export_own(built: "Built", source: str, folder: Path, format: str, seed: int) -> None:
    from cvxcache.checking.export import STEMS, export_problem
    from cvxcache.io.cases import FORMATS, make_folder

    if format not in FORMATS:
        raise unknown("format", format, FORMATS)
    check_writable(make_folder(folder) / f"reference.{format}")
    for name in (*(f"{stem}.{format}" for stem in STEMS), "subproblem.txt"):
        if (folder / name).exists():
            raise InputError(f"{folder}: already holds {name}; choose a new or an empty folder")
    result = solve_shown(built.model, None, Clock(60, from_now=True), seed=seed)
    named = getattr(built.stated, "param_dict", {})
    values = {name: parameter.value for name, parameter in named.items()} | built.parameters
    paths, notes = export_problem(result, values, folder, format)
    say(f"wrote {', '.join(sorted(path.name for path in paths))} in {folder}")
    say(f"the reference: objective {result.objective:.9g} ({result.status})")
    for note in notes:
        say(f"note: {note}")
    say(f"save {', '.join(result.variables)} as answer.{format}")
    say(f"then run: cvxcache check {source} answer.{format}")
