"""Caching design for wireless networks, on disciplined convex programming."""

import lazy_loader as _lazy

from cvxcache import families as _families  # noqa: F401  (registers the built-in problems)
from cvxcache.prototype import hook as _hook

__version__ = "0.2.0"

_hook.install()

# The stub beside this file lists the public names. Each is imported on first use.
__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)
