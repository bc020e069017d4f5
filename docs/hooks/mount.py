"""Puts the papers' pages and the lessons, which live beside their code, into the site."""

import re
from pathlib import Path

import jupytext
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).resolve().parents[2]


def on_files(files: Files, config: MkDocsConfig) -> Files:
    def add(place: str, content: str | bytes) -> None:
        files.append(File.generated(config, place, content=content))

    for page in ROOT.glob("problems/*/README.md"):
        author = page.parent.name
        text = page.read_text(encoding="utf-8").replace("](../../docs/", "](../")
        add(f"papers/{author}.md", re.sub(r"\]\((\w+\.png)\)", rf"]({author}/\1)", text))
        for plot in page.parent.glob("*.png"):
            add(f"papers/{author}/{plot.name}", plot.read_bytes())

    text = (ROOT / "lessons/README.md").read_text(encoding="utf-8").replace("](../docs/", "](../")
    add("lessons/index.md", re.sub(r"\]\((\d\w+)\.py\)", r"](\1.md)", text))
    for lesson in ROOT.glob("lessons/[0-9]*.py"):
        cells = (
            cell.source if cell.cell_type == "markdown" else f"```python\n{cell.source}\n```"
            for cell in jupytext.read(lesson).cells
        )
        add(f"lessons/{lesson.stem}.md", "\n\n".join(cells).replace("](../docs/", "](../"))
    return files
