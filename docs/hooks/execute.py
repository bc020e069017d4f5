"""Runs a lesson or an example as a notebook would, and writes its page.

    python docs/hooks/execute.py SCRIPT FOLDER

FOLDER gets `page.md` and the figures. A figure is one that a cell shows, saves or ends with.
"""

import ast
import io
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import chdir, redirect_stdout
from html import escape
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import jupytext


def cells(script: Path) -> Iterator[tuple[bool, str]]:
    """Yield whether each cell is code, and its text. A plain script's docstring is its prose."""
    text = script.read_text(encoding="utf-8")
    if text.startswith("# %%"):
        yield from ((c.cell_type == "code", c.source) for c in jupytext.reads(text, "py").cells)
        return
    tree = ast.parse(text)
    prose = ast.get_docstring(tree)
    yield False, f"# {script.stem.replace('_', ' ').capitalize()}\n\n{prose or ''}"
    skipped = tree.body[0].end_lineno if prose else 0
    yield True, "\n".join(text.splitlines()[skipped:]).strip()


def page(script: Path, run: Callable[[str], str] = lambda code: "") -> str:
    """Return a script as Markdown, with what `run` makes of each code cell below that cell."""
    parts = (
        f"````python\n{text}\n````\n\n{run(text)}" if code else text for code, text in cells(script)
    )
    return "\n\n".join(parts) + "\n"


class Kernel:
    """Runs cells in one namespace, in the current folder, and keeps their figures in `folder`."""

    def __init__(self, script: Path, folder: Path) -> None:
        import matplotlib.pyplot as plt

        self.script, self.folder, self.pictures = script, folder, list[str]()
        self.names: dict[str, Any] = {"__name__": "__main__", "__file__": str(script)}
        self.saved: set[Path] = set()
        plt.show = lambda *_, **__: self.show()

    def __call__(self, code: str) -> str:
        """Run a cell, and return its output and figures as Markdown."""
        tree, before = ast.parse(code), len(self.pictures)
        last = tree.body.pop() if tree.body and isinstance(tree.body[-1], ast.Expr) else None
        with redirect_stdout(io.StringIO()) as printed:
            try:
                exec(compile(tree, self.script.name, "exec"), self.names)
                value = eval(ast.unparse(last), self.names) if last else None
            except SystemExit as stop:
                if stop.code:
                    raise
                value = None
        self.show()
        written = sorted(set(Path().rglob("*.png")) - self.saved)
        self.saved.update(written)
        if len(self.pictures) == before:  # or a figure that is shown and saved would appear twice
            for path in written:
                self.picture().write_bytes(path.read_bytes())
            if hasattr(value, "savefig") and not written:
                value.savefig(self.picture(), dpi=100)
        text = printed.getvalue().strip("\n")
        output = [f'<pre class="output"><code>{escape(text)}</code></pre>'] if text else []
        return "\n\n".join(output + self.pictures[before:])

    def show(self) -> None:
        """Keep each open figure, in place of `plt.show`."""
        import matplotlib.pyplot as plt

        for number in plt.get_fignums():
            plt.figure(number).savefig(self.picture(), dpi=100)
            plt.close(number)

    def picture(self) -> Path:
        """Add a picture to the page, and return the path at which to save it."""
        name = f"{self.script.stem}_{len(self.pictures) + 1}.png"
        self.pictures.append(f"![Figure {len(self.pictures) + 1} of {self.script.name}]({name})")
        return self.folder / name


def main(script: Path, folder: Path) -> None:
    os.environ["MPLBACKEND"] = "Agg"
    sys.path[0], sys.argv[:] = str(script.parent), [str(script)]
    folder.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory() as scratch, chdir(scratch):
        text = page(script, Kernel(script, folder))
    (folder / "page.md").write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main(*(Path(argument).resolve() for argument in sys.argv[1:]))
