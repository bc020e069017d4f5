"""The `cvxcache` command, and the one place where errors become exit statuses."""

import warnings
from collections.abc import Sequence
from importlib.metadata import version
from typing import Annotated

import typer

from cvxcache.cli.catalogue import list_problems
from cvxcache.cli.check import check, export
from cvxcache.cli.explain import explain
from cvxcache.cli.init import init
from cvxcache.cli.plot import plot
from cvxcache.cli.simulate import simulate
from cvxcache.cli.solve import compare, solve
from cvxcache.cli.sweep import sweep
from cvxcache.cli.terminal import say
from cvxcache.cli.validate import validate
from cvxcache.core.errors import CvxcacheError, InputError, MethodWarning

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command()(solve)
app.command()(compare)
app.command()(check)
app.command()(export)
app.command()(validate)
app.command()(sweep)
app.command()(simulate)
app.command()(plot)
app.command()(explain)
app.command()(init)
app.command("list")(list_problems)


def _version(asked: bool) -> None:
    if asked:
        say(f"cvxcache {version('cvxcache')}")
        raise typer.Exit


@app.callback()
def _root(
    _: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Caching design for wireless networks. Start with: cvxcache solve multitier

    Exit status: 0 done, 1 a check or a solve failed, 2 bad input.
    """


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", MethodWarning)  # results print them as notes
            app(arguments, prog_name="cvxcache")
    except SystemExit as end:
        return int(end.code or 0)
    except CvxcacheError as error:
        say(f"error: {error}", error=True)
        return 2 if isinstance(error, InputError) else 1
    except MemoryError:
        say("error: out of memory; use the closed-form engine or a smaller case", error=True)
        return 1
    return 0
