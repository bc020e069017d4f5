"""Where in the user's own code an error arose, so that it can be told without our traceback."""

import sysconfig
import traceback
from pathlib import Path

from cvxcache.core.errors import CvxcacheError

_OURS = Path(__file__).parents[1]


def is_users(file: str) -> bool:
    """Tell whether a file is Python source outside cvxcache and every installed library."""
    path = Path(file)
    return (
        path.suffix.lower() == ".py"
        and not {"site-packages", "dist-packages"} & set(path.parts)
        and not any(
            path.is_relative_to(home) for home in (_OURS, Path(sysconfig.get_path("stdlib")))
        )
    )


def described(error: BaseException) -> str:
    """Return an error's message, after the last line of the user's code that led to it."""
    message = error.msg if isinstance(error, SyntaxError) else str(error).strip()
    if not isinstance(error, CvxcacheError):
        message = ": ".join(filter(None, [type(error).__name__, message]))
    places = [(f.filename, f.lineno) for f in traceback.extract_tb(error.__traceback__)]
    if isinstance(error, SyntaxError):
        places.append((error.filename or "", error.lineno))
    for file, line in reversed(places):
        if line and is_users(file):
            return f"{Path(file).name}, line {line}: {message}"
    return message
