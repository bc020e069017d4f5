"""Where in the user's own code an error arose, so that it can be told without our traceback."""

import sysconfig
import traceback
from pathlib import Path
from types import FrameType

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


def described(error: BaseException, form: str = "{place}: {message}") -> str:
    """Return an error's message, with the last line of the user's code that led to it."""
    message = error.msg if isinstance(error, SyntaxError) else str(error).strip()
    if not isinstance(error, CvxcacheError):
        message = ": ".join(filter(None, [type(error).__name__, message]))
    places: list[tuple[str, int | None]] = [
        (_file(frame), line) for frame, line in traceback.walk_tb(error.__traceback__)
    ]
    if isinstance(error, SyntaxError):
        places.append((error.filename or "", error.lineno))
    for file, line in reversed(places):
        if line and is_users(file):
            return form.format(place=f"{Path(file).name}, line {line}", message=message)
    return message


def _file(frame: FrameType) -> str:
    name = frame.f_code.co_filename
    sent = name == "<dynamic-code>"  # cloudpickle keeps a function's lines, but not its file
    return str(frame.f_globals.get("__file__", "")) if sent else name
