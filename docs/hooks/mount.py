"""Puts the papers' pages, the lessons and the examples, which live beside their code, in the site.

Every page links to files as they lie in the repository, so that it reads there too. A line that
is only a link to an example becomes that example, with its output.

Lessons and examples are run, unless neither they nor the package have changed since the last
build. With DOCS_RUN set to a pattern such as `01_*`, the others appear without their output.
"""

import hashlib
import os
import posixpath
import re
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import execute
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).resolve().parents[2]
KEPT = ROOT / "build" / "pages"
LINK = re.compile(r"\]\(([\w./-]+)(?=[#)])")
EMBEDDED = re.compile(r"^\[[^\]\n]+\]\(\.\./(examples/\w+\.py)\)$", re.MULTILINE)

places: dict[str, str] = {}
"""The site's address for each path in the repository that is outside docs/."""
pages: dict[str, str] = {}


def scripts(folder: str) -> list[Path]:
    return sorted(path for path in ROOT.glob(f"{folder}/*.py") if not path.name.startswith("_"))


def on_config(config: MkDocsConfig) -> None:
    """Fill the navigation's sections Lessons and Examples."""
    for section in config.nav or ():
        for title in {"Lessons", "Examples"} & set(section if isinstance(section, dict) else ()):
            section[title] += [f"{title.lower()}/{path.stem}.md" for path in scripts(title.lower())]


def on_files(files: Files, config: MkDocsConfig) -> Files:
    def add(source: str, place: str, content: bytes | str | None = None) -> None:
        places[source] = place
        content = (ROOT / source).read_bytes() if content is None else content
        files.append(File.generated(config, place, content=content))

    for paper in ROOT.glob("problems/*/README.md"):
        author = paper.parent.name
        add(f"problems/{author}/README.md", f"papers/{author}.md")
        for plot in paper.parent.glob("*.png"):
            add(f"problems/{author}/{plot.name}", f"papers/{author}/{plot.name}")
    add("problems/README.md", "papers/index.md")
    add("lessons/README.md", "lessons/index.md")

    found = scripts("lessons") + scripts("examples")
    sources = [*ROOT.glob("cvxcache/**/*.py"), *ROOT.glob("cvxcache/**/*.toml"), *found]
    digest = hashlib.sha256(
        b"".join(map(Path.read_bytes, [*sorted(sources), Path(execute.__file__)]))
    )
    with ThreadPoolExecutor(min(os.cpu_count() or 1, 4)) as pool:
        outputs = list(pool.map(partial(_output, digest=digest.hexdigest()), found))
    for script, folder in zip(found, outputs, strict=True):
        source = script.relative_to(ROOT).as_posix()
        pages[source] = (folder / "page.md").read_text("utf-8") if folder else execute.page(script)
        add(source, source.removesuffix(".py") + ".md", pages[source])
        for picture in folder.glob("*.png") if folder else ():
            place = f"{script.parent.name}/{picture.name}"
            add(place, place, picture.read_bytes())
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    here = page.file.src_uri
    source = next((path for path, place in places.items() if place == here), f"docs/{here}")

    def embed(link: re.Match[str]) -> str:
        text = pages[link[1]]
        return re.sub(r"\]\((\w+\.png)\)", r"](../examples/\1)", text[text.index("````python") :])

    def move(link: re.Match[str]) -> str:
        path = posixpath.normpath(posixpath.join(posixpath.dirname(source), link[1]))
        if path not in places and not (path.startswith("docs/") and (ROOT / path).exists()):
            return link[0]
        place = places.get(path, path.removeprefix("docs/"))
        return "](" + posixpath.relpath(place, posixpath.dirname(here) or ".")

    return LINK.sub(move, EMBEDDED.sub(embed, markdown))


def _output(script: Path, digest: str) -> Path | None:
    """Return the folder of a script's page and figures, or None if it is not to be run."""
    if not script.match(os.environ.get("DOCS_RUN") or "*"):
        return None
    folder = KEPT / script.parent.name / script.stem / digest[:16]
    if not (folder / "page.md").exists():
        shutil.rmtree(folder.parent, ignore_errors=True)
        done = subprocess.run(
            [sys.executable, execute.__file__, script, folder],
            env=os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
            capture_output=True,
            text=True,
        )
        if done.returncode:
            raise PluginError(f"{script.relative_to(ROOT)} failed:\n{done.stderr}")
    return folder
