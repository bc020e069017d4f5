"""The figure that `cvxcache` returns. Importing this imports Matplotlib."""

import io
import warnings
from typing import Any

from matplotlib import rc_context
from matplotlib.figure import Figure

PLAIN: Any = {"text.parse_math": False, "text.usetex": False}
"""The settings under which Matplotlib reads no text as mathematics."""


class PlainFigure(Figure):
    """A figure whose text stays text whenever it is saved, and which a notebook can show."""

    def savefig(self, *arguments: Any, **settings: Any) -> None:
        """Save as any figure does."""
        with rc_context(PLAIN), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # a script that the font lacks
            super().savefig(*arguments, **settings)

    def _repr_png_(self) -> bytes:
        """Jupyter learns to show Matplotlib's own figures only once pyplot has drawn one."""
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()
