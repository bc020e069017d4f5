"""The outer loop, the parametrised subproblem, results and errors. Knows no family."""

import lazy_loader as _lazy

# The stub beside this file lists the public names. Each is imported on first use.
__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)
