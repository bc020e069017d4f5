"""The `cvxcache` command, and the one place where errors become exit statuses."""

import atexit
import gc
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from time import perf_counter
from typing import Annotated

import typer

from cvxcache import __version__
from cvxcache.cli.catalogue import list_problems
from cvxcache.cli.check import check
from cvxcache.cli.clock import BEGAN, LAUNCHED
from cvxcache.cli.compare import compare
from cvxcache.cli.explain import explain
from cvxcache.cli.export import export
from cvxcache.cli.init import init
from cvxcache.cli.plot import plot
from cvxcache.cli.simulate import simulate
from cvxcache.cli.solve import solve
from cvxcache.cli.sources import is_own_error
from cvxcache.cli.sweep import sweep
from cvxcache.cli.terminal import say
from cvxcache.cli.validate import validate
from cvxcache.core.blame import described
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
        say(f"cvxcache {__version__}")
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
    alone = arguments is None and _is_the_program()
    BEGAN.set(LAUNCHED if alone else perf_counter())
    if alone:  # collecting CVXPY's objects at the end would take a part of the time limit
        atexit.register(gc.freeze)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", MethodWarning)  # results print them as notes
            app(arguments, prog_name="cvxcache")
    except MemoryError:
        say("error: out of memory; use the closed-form engine or a smaller case", error=True)
        return 1
    except (Exception, SystemExit) as error:
        own, ours = is_own_error(error), isinstance(error, CvxcacheError)
        if isinstance(error, SystemExit) and not own:
            return int(error.code or 0)
        if not (own or ours):
            raise
        say(f"error: {described(error) if own else error}", error=True)
        return 1 if ours and not isinstance(error, InputError) else 2
    return 0


def _is_the_program() -> bool:
    """Tell whether this process was started as `cvxcache` or as `python -m cvxcache`."""
    script = Path(getattr(sys.modules["__main__"], "__file__", ""))
    return (script.parent if script.stem == "__main__" else script).stem == "cvxcache"
