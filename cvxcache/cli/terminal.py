"""What the commands share: their common arguments and plain-text output."""

import sys
import tomllib
from collections.abc import Iterable, Sequence
from typing import Annotated, Any

import typer
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from cvxcache.core.errors import InputError
from cvxcache.core.storage import to_json
from cvxcache.display.progress import CONTROLS

ScenarioArgument = Annotated[str, typer.Argument(help="A TOML file, or a preset's name.")]
MethodOption = Annotated[str | None, typer.Option(help="See `cvxcache list`. By default, best.")]
EngineOption = Annotated[str | None, typer.Option(help="closed-form or cvxpy.")]
JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
SeedOption = Annotated[int | None, typer.Option(help="Seeds every random choice.")]
TimeLimitOption = Annotated[
    float | None, typer.Option(metavar="SECONDS", help="Then return the best point so far.")
]
OptionsOption = Annotated[
    list[str] | None,
    typer.Option("--option", metavar="KEY=VALUE", help="A setting; see `cvxcache list PROBLEM`."),
]


def say(text: object = "", *, error: bool = False) -> None:
    """Print text as it is, with no markup, and with control characters made visible."""
    stream = sys.stderr if error else sys.stdout
    shown = str(text).translate(CONTROLS)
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
    return Text(text.translate(CONTROLS))
