"""The command line: thin commands over the library."""

from cvxcache.cli.app import main

__all__ = ["main"]
