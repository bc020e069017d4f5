"""The command line: thin commands over the library."""

from cvxcache.cli import clock  # noqa: F401  (it notes the time before the other imports)
from cvxcache.cli.app import main

__all__ = ["main"]
