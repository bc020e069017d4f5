"""`cvxcache init`."""

from pathlib import Path
from typing import Annotated

import typer

from cvxcache.cli.terminal import assignments, say
from cvxcache.core.errors import InputError, unknown
from cvxcache.core.storage import check_writable, write_text
from cvxcache.schema.tables import PopularityTable


def init(
    problem: Annotated[str, typer.Argument(help="See `cvxcache list`.")] = "multitier",
    log: Annotated[
        Path | None, typer.Option("--from", metavar="LOG", help="Take the popularity from a log.")
    ] = None,
    key: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="How to read the log, such as item=url."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="By default PROBLEM.toml.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace an existing file.")] = False,
) -> None:
    """Write a commented scenario to edit."""
    from cvxcache.io.starter import starter

    if key and log is None:
        raise InputError("--set: says how to read a log; give the log with --from")
    out = out or Path(f"{problem}.toml")
    keys = assignments(key, "--set")
    for name in keys.keys() - PopularityTable.model_fields.keys():
        raise unknown("--set key", name, PopularityTable.model_fields)
    made = starter(problem, log=log, folder=out.parent, **keys)
    if check_writable(out).is_file():
        if log is not None and out.samefile(log):
            raise InputError(f"{out}: is the log itself; choose another --out")
        if not force:
            raise InputError(f"{out}: already exists; choose another --out, or add --force")
    write_text(out, made.text)
    if log is not None:
        say(f"read {made.requests:,} requests for {made.files:,} items")
    if made.exponent is not None:
        say(f"fitted Zipf exponent: {made.exponent:.3f}")
    for remark in made.remarks:
        say(f"note: {remark}")
    say(f"wrote {out}; next: cvxcache solve {out}")
