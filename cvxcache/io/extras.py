"""The libraries that only some formats need."""

from importlib.util import find_spec

from cvxcache.core.errors import InputError


def require_library(module: str, kind: str) -> None:
    """Refuse a file of some `kind` whose reader is absent, with the command that installs it."""
    if find_spec(module) is None:
        package = module.replace("_", "-")
        raise InputError(f"is {kind}, which needs {package}: pip install {package}")
