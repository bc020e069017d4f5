"""What a command's argument names: a scenario, or something in a Python file of the user's.

This is the only place where a file is run, and its name can come only from the command line.
"""

import inspect
import re
import sys
import traceback
from importlib.util import decode_source
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

from cvxcache.cli.clock import Clock
from cvxcache.cli.terminal import assignments
from cvxcache.core.blame import described
from cvxcache.core.errors import InputError, suggest
from cvxcache.core.storage import check_writable
from cvxcache.io.text import naming

if TYPE_CHECKING:
    from cvxcache.sweeps.build import Built

_OWN = re.compile(r"(.+\.py)(?::([^/\\]*))?", re.IGNORECASE | re.DOTALL)
_PREFIX = "_cvxcache_own_"


def split(source: str) -> tuple[Path, str] | None:
    """Return the file and the name, perhaps empty, of `mine.py:name`. None for anything else."""
    match = _OWN.fullmatch(source)
    return (Path(match[1]), match[2] or "") if match else None


def stem(source: str) -> str:
    """Return what the files that come of a source are called by default."""
    file, name = split(source) or (Path(source), "")
    return "-".join(filter(None, [file.stem, name]))


def is_own_error(error: BaseException) -> bool:
    """Tell whether an error came through a file that was run here, or reports one that did."""
    frames = (frame for frame, _ in traceback.walk_tb(error.__traceback__))
    if any(frame.f_globals.get("__name__", "").startswith(_PREFIX) for frame in frames):
        return True
    cause = error.__context__
    return isinstance(error, InputError) and cause is not None and is_own_error(cause)


class Sources:
    """Finds what the arguments of one command name, running each Python file once."""

    def __init__(self) -> None:
        self.modules: dict[Path, ModuleType] = {}

    def load(
        self,
        source: str,
        keys: list[str] | None = None,
        clock: Clock | None = None,
        out: Path | None = None,
    ) -> "Built":
        """Build a problem with its `--set` keys. `out` must be writable, and none of its inputs."""
        from cvxcache.sweeps.build import Builder

        if out is not None:
            check_writable(out)
        changes = assignments(keys, "--set")
        if own := split(source):
            import cvxpy  # noqa: F401  (not a part of loading that a time limit should end)
        with (clock or Clock(None)).loading(source):
            builder = Builder(self.scenario(source), own and (own[1] or own[0].stem))
            try:
                built = builder.build(changes)
            except InputError as error:
                if is_own_error(error):
                    raise
                with naming(source):
                    raise
        for path in (Path(source), *self.modules, *builder.files.paths.values()):
            if out is not None and out.exists() and path.exists() and out.samefile(path):
                raise InputError(f"{out}: is an input of this command; choose another output")
        return built

    def scenario(self, source: str) -> Any:
        """Return the problem or function that `mine.py:name` means, or else the source itself."""
        from cvxcache.sweeps.build import is_problem

        if not (own := split(source)):
            return source
        file, name = own
        names = self._run(file)
        problems = {id(value): key for key, value in names.items() if is_problem(value)}
        choices = [*problems.values(), *_functions(names)]
        if not name and "problem" in names:
            name = "problem"
        elif not name and len(only := list(problems.values()) or choices) == 1:
            name = only[0]
        elif not name and choices:
            raise InputError(
                f"{file}: could mean {', '.join(choices)}; choose one, as {file}:{choices[0]}, "
                "or call it `problem`"
            )
        elif not name:
            raise InputError(
                f"{file}: defines no problem; outside any `if __name__` block, write "
                "`problem = cp.Problem(...)`, or a function that returns one"
            )
        if name not in names:
            raise InputError(f"{file}: defines no {name!r}; {suggest(name, choices)}")
        if not (is_problem(names[name]) or callable(names[name])):
            raise InputError(
                f"{file}: {name} is of type {type(names[name]).__name__}; name a cvxpy.Problem, "
                "a cvxcache problem, or a function that returns either"
            )
        return names[name]

    def draw(self, source: str) -> Any:
        """Return the function that a source names if it is a `draw(rng, size)`, or else None."""
        found = self.scenario(source)
        every = inspect.signature(found).parameters if callable(found) else {}
        needed = [name for name, p in every.items() if p.default is p.empty]
        return found if needed == ["rng", "size"] else None

    def methods(self, given: list[str]) -> dict[str, Any]:
        """Return methods by label: a name as it is, and `mine.py:name` as that function."""
        found: dict[str, Any] = {}
        for text in given:
            label, method = text, text
            if own := split(text):
                names, (file, label) = self._run(own[0]), own
                if not callable(method := names.get(label)):  # type: ignore[assignment]
                    remedy = suggest(label, _functions(names))
                    raise InputError(f"{text}: names no function, as {file}:NAME would; {remedy}")
                label = text if label in given or label in found else label
            if label in found:
                raise InputError(f"methods: {text!r} is listed twice; list each value once")
            found[label] = method
        return found

    def _run(self, file: Path) -> dict[str, Any]:
        """Return the names that a file defines. It is imported, so `__main__` blocks do not run."""
        import cloudpickle

        path = file.absolute()
        if path in self.modules:
            return vars(self.modules[path])
        try:
            content = path.read_bytes()
        except OSError as error:
            raise InputError(f"{file}: cannot read ({error.strerror or error})") from None
        module = ModuleType(_PREFIX + re.sub(r"\W", "_", path.stem))
        module.__file__ = str(path)
        sys.modules[module.__name__] = module
        cloudpickle.register_pickle_by_value(module)  # so that no worker runs the file again
        if str(path.parent) not in sys.path:
            sys.path.insert(0, str(path.parent))
        arguments, sys.argv = sys.argv, [str(file)]
        try:
            exec(compile(decode_source(content), path, "exec", dont_inherit=True), vars(module))
        except (Exception, SystemExit) as error:
            text = described(error)
            raise InputError(text if ", line " in text else f"{file}: {text}") from None
        finally:
            sys.argv = arguments
        self.modules[path] = module
        return vars(module)


def _functions(names: dict[str, Any]) -> list[str]:
    """Return the public functions that a file itself defines."""
    return [
        name
        for name, value in names.items()
        if inspect.isfunction(value) and value.__module__ == names["__name__"] and name[0] != "_"
    ]
