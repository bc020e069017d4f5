"""What the commands share: their common arguments and plain-text output."""

import ctypes
import os
import sys
import tomllib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from typing import Annotated, Any, TextIO

import typer
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from cvxcache.core.errors import InputError
from cvxcache.core.storage import to_json
from cvxcache.display.progress import CONTROLS

_reserved: list[TextIO] = []
"""The real standard output, while `--json` keeps it from everything else."""


@contextmanager
def _json_only() -> Iterator[None]:
    """Send whatever solvers, workers and the user's code print to standard error instead."""
    with ExitStack() as undo:
        real = sys.stdout
        real.flush()
        if real is sys.__stdout__:  # compiled code and workers write straight to the descriptor
            real = undo.enter_context(os.fdopen(os.dup(1), "w", encoding="ascii"))
            undo.callback(os.dup2, real.fileno(), 1)
            undo.callback(_flush_buffers, sys.stdout)
            os.dup2(2, 1)
        _reserved.append(real)
        undo.callback(_reserved.pop)
        with redirect_stdout(sys.stderr):
            yield


def _flush_buffers(stream: TextIO) -> None:
    stream.flush()
    with suppress(OSError):
        ctypes.CDLL("ucrtbase" if os.name == "nt" else None).fflush(None)


def _reserve(context: typer.Context, asked: bool) -> bool:
    if asked:  # the root's context is closed even if a later argument is refused
        context.find_root().with_resource(_json_only())
    return asked


ScenarioArgument = Annotated[
    str, typer.Argument(help="A TOML file, a preset's name, or your own FILE.py or FILE.py:NAME.")
]
SetOption = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="A scenario's key, or an argument of your function."
    ),
]
MethodOption = Annotated[str | None, typer.Option(help="See `cvxcache list`. By default, best.")]
EngineOption = Annotated[str | None, typer.Option(help="closed-form or cvxpy.")]
JsonFlag = Annotated[
    bool, typer.Option("--json", callback=_reserve, help="Print one JSON object and nothing else.")
]
SeedOption = Annotated[int | None, typer.Option(help="Seeds every random choice.")]
TimeLimitOption = Annotated[
    float | None,
    typer.Option(metavar="SECONDS", help="For the whole command; then the best so far."),
]
OptionsOption = Annotated[
    list[str] | None,
    typer.Option("--option", metavar="KEY=VALUE", help="A setting; see `cvxcache list PROBLEM`."),
]


def say(text: object = "", *, error: bool = False) -> None:
    """Print text as it is, with no markup, and with control characters made visible."""
    stream = sys.stderr if error else sys.stdout
    print(_printable(str(text), stream), file=stream)


def say_json(value: Any) -> None:
    """Print one strict JSON object."""
    print(to_json(value), file=_reserved[-1] if _reserved else sys.stdout, flush=True)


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
    say("\n".join(line.rstrip() for line in captured.get().splitlines()))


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
    return Text(_printable(text, sys.stdout))


def _printable(text: str, stream: TextIO) -> str:
    encoding = stream.encoding or "utf-8"
    return text.translate(CONTROLS).encode(encoding, "backslashreplace").decode(encoding)
