"""Makes `typed.solve(method="cvxcache")` work, without importing CVXPY before it is needed."""

import sys
from importlib.abc import MetaPathFinder
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from pkgutil import resolve_name
from typing import Any


def install() -> None:
    """Register the method now if CVXPY is loaded, or else as soon as it is."""
    if "cvxpy" in sys.modules:
        _register(sys.modules["cvxpy"])
    else:
        sys.meta_path.insert(0, _Watcher())


def _solve(*arguments: Any, **settings: Any) -> Any:
    return resolve_name("cvxcache.prototype.typed.entry:solve_in_place")(*arguments, **settings)


def _register(cvxpy: Any) -> None:
    cvxpy.Problem.register_solve("cvxcache", _solve)


class _Watcher(MetaPathFinder):
    """Finds CVXPY as usual, and registers the method once it has been loaded."""

    _asking = False

    def find_spec(self, fullname: str, path: Any, target: Any = None) -> ModuleSpec | None:
        if fullname != "cvxpy" or self._asking:
            return None
        self._asking = True
        try:
            spec = find_spec(fullname)
        finally:
            self._asking = False
        if spec is not None and spec.loader is not None:
            load = spec.loader.exec_module

            def load_and_register(module: Any) -> None:
                load(module)
                if module.__name__ == "cvxpy":  # a loader may serve many modules
                    _register(module)

            spec.loader.exec_module = load_and_register  # type: ignore[method-assign]
        return spec
