"""What the commands share: their common arguments, plain-text output and the progress bar."""

import sys
import tomllib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Annotated, Any

import typer
from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from cvxcache.core.errors import InputError
from cvxcache.core.storage import to_json

ScenarioArgument = Annotated[str, typer.Argument(help="A TOML file, or a preset's name.")]
MethodOption = Annotated[str | None, typer.Option(help="See `cvxcache list`. By default, best.")]
JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
SeedOption = Annotated[int | None, typer.Option(help="Seeds every random choice.")]
TimeLimitOption = Annotated[
    float | None, typer.Option(metavar="SECONDS", help="Then return the best point so far.")
]
OptionsOption = Annotated[
    list[str] | None,
    typer.Option("--option", metavar="KEY=VALUE", help="A setting; see `cvxcache list PROBLEM`."),
]

_CONTROLS = {code: f"\\x{code:02x}" for code in (*range(32), *range(127, 160)) if code != 10}


def say(text: object = "", *, error: bool = False) -> None:
    """Print text as it is, with no markup, and with control characters made visible."""
    stream = sys.stderr if error else sys.stdout
    shown = str(text).translate(_CONTROLS)
    encoding = stream.encoding or "utf-8"
    print(shown.encode(encoding, "backslashreplace").decode(encoding), file=stream)


def say_json(value: Any) -> None:
    """Print one strict JSON object."""
    print(to_json(value))


def say_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a table whose cells stay text. None is blank, and no cell is ever cut short."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for title in header:
        table.add_column(_cell(title), overflow="fold")
    for row in rows:
        table.add_row(*map(_cell, row))
    console = Console(width=None if sys.stdout.isatty() else 200)
    with console.capture() as captured:
        console.print(table)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()))


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[int, int | None, str], None]]:
    """Yield `show(done, total, text)`, which draws a bar on standard error if it is a terminal."""
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
    )
    console = Console(stderr=True)
    with Progress(
        *columns, console=console, transient=True, disable=not sys.stderr.isatty()
    ) as bar:
        task = bar.add_task(title, total=None)
        yield lambda done, total, text: bar.update(
            task, completed=done, total=total, description=f"{title} {text}".translate(_CONTROLS)
        )


def assignments(pairs: Iterable[str] | None, flag: str = "--option") -> dict[str, Any]:
    """Return KEY=VALUE arguments as a dictionary. A value is TOML where it can be, else text."""
    found = {}
    for pair in pairs or ():
        key, equals, text = pair.partition("=")
        if not equals:
            raise InputError(f"{flag} {pair}: expected KEY=VALUE")
        try:
            found[key.strip()] = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            found[key.strip()] = text
    return found


def _cell(value: object) -> Text:
    text = "" if value is None else f"{value:.8g}" if isinstance(value, float) else str(value)
    return Text(text.translate(_CONTROLS))
