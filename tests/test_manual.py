"""The README, the manual and the examples say what the product does."""

import os
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import cvxcache as cc
from cvxcache.core import registry

ROOT = Path(__file__).resolve().parent.parent
PAGES = sorted([ROOT / "README.md", *ROOT.glob("docs/**/*.md")])
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```$', re.DOTALL | re.MULTILINE)


def steps(page):
    """Yield a page's Python blocks and commands."""
    for language, title, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        if language == "python" and not title:
            yield compile(text, page.name, "exec")
        elif language == "sh":
            lines = text.replace("\\\n", " ").splitlines()
            yield from (shlex.split(x, comments=True) for x in lines if x.startswith("cvxcache "))


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(registry, "_DEFINITIONS", dict(registry._DEFINITIONS))
    return tmp_path


@pytest.mark.parametrize(
    "page", [page for page in PAGES if any(steps(page))], ids=lambda p: str(p.relative_to(ROOT))
)
def test_a_pages_snippets_run(page, folder, cli):
    for _, title, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        if title:
            (folder / title).write_text(text, encoding="utf-8")
    names = {"__name__": "snippets"}
    for step in steps(page):
        if isinstance(step, list):
            done = cli(*step[1:])
            assert done.status == 0, (step, done.err)
        else:
            exec(step, names)


def example(name):
    return runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")


def test_the_floor_is_met_and_costs_something(folder):
    found = example("fairness_floor")
    assert found["floored"].variables["placement"][2].min() == pytest.approx(0.01, abs=1e-7)
    assert found["frugal"].objective < found["floored"].objective < found["free"].objective


def test_geographic_caching_reaches_its_known_optimum(folder):
    found = example("geographic_caching")
    assert found["result"].objective == pytest.approx(found["optimum"], rel=1e-7)


def test_the_subtly_wrong_water_filling_is_found_and_mended(folder):
    found = example("water_filling")
    assert not found["report"].passed
    assert cc.check_solver(found["mended"], found["SUBPROBLEM"], instances=20, seed=1).passed


TESTS = "".join(path.read_text(encoding="utf-8") for path in ROOT.glob("tests/**/*.py"))
EXAMPLES = sorted(path.stem for path in ROOT.glob("examples/[!_]*.py"))


def test_each_example_without_a_test_of_its_own_runs(folder, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    assert EXAMPLES
    tested = set(re.findall(r'["/](\w+)(?:\.py|")|(?:import |from |examples\.)(\w+)', TESTS))
    for name in sorted(set(EXAMPLES).difference(*tested)):
        assert example(name)["__doc__"], f"{name}.py needs a docstring: it opens its page"


def test_a_scripts_page_has_each_cells_output_and_figures_once(tmp_path):
    cells = [
        "import matplotlib.pyplot as plt\nx = 6\nprint('<b>', 7 * x)",
        "plt.plot([x, 1])\nplt.savefig('kept.png')\nplt.show()",
        "from matplotlib.figure import Figure\nFigure().savefig('saved.png')",
        "Figure()",
    ]
    script, out = tmp_path / "small.py", tmp_path / "out"
    script.write_text("# %% [markdown]\n# # Title\n" + "".join(f"\n# %%\n{c}\n" for c in cells))
    subprocess.run([sys.executable, ROOT / "docs/hooks/execute.py", script, out], check=True)
    prose, *parts = (out / "page.md").read_text(encoding="utf-8").split("````python")
    assert prose.strip() == "# Title" and "&lt;b&gt; 42" in parts[0]
    shown = [re.findall(r"\((small_\d\.png)\)", part) for part in parts]
    assert shown == [[], ["small_1.png"], ["small_2.png"], ["small_3.png"]]
    assert len(list(out.glob("*.png"))) == 3


def test_every_link_leads_to_a_file_on_a_repository_host():
    for page in [*PAGES, *ROOT.glob("problems/**/README.md"), ROOT / "lessons/README.md"]:
        prose = re.sub(r"`[^`\n]*`", "", BLOCK.sub("", page.read_text(encoding="utf-8")))
        links = re.findall(r"\]\(([\w./-]+)[#)]", prose)
        assert [link for link in links if not (page.parent / link).exists()] == [], page


def test_each_problems_page_has_its_picture_before_its_first_section():
    for page in ROOT.glob("docs/problems/*.md"):
        opening = page.read_text(encoding="utf-8").split("\n## ")[0]
        assert f"](../pictures/{page.stem}.png)" in opening, page.name


def test_every_test_that_the_manual_cites_exists():
    text = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    cited = set(re.findall(r"((?:tests|validation)/[\w/]+\.py)::(\w+)", text))
    missing = [
        (p, name) for p, name in cited if f"def {name}(" not in (ROOT / p).read_text("utf-8")
    ]
    assert cited and not missing


def test_the_site_builds_with_no_warning_and_renders_its_mathematics(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    one = os.environ | {"DOCS_RUN": "01_*"}  # other tests run every lesson and example
    done = subprocess.run(command, cwd=ROOT, env=one, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    lesson = (tmp_path / "lessons/01_water_filling.html").read_text(encoding="utf-8")
    assert "the objectives differ by " in lesson.split('<pre class="output">')[2]
    assert (tmp_path / "lessons/01_water_filling_2.png").exists() and "_2.png" in lesson
    assert all(f"../examples/{name}.html" in lesson for name in EXAMPLES)
    api = (tmp_path / "reference/api.html").read_text(encoding="utf-8")
    named = [name for name in cc.__all__ if callable(getattr(cc, name))]
    assert [name for name in named if not re.search(rf'id="cvxcache\.[\w.]+\.{name}"', api)] == []
    assert "<mfrac>" in (tmp_path / "problems/multitier.html").read_text(encoding="utf-8")
    assert "sir_threshold" in (tmp_path / "reference/keys.html").read_text(encoding="utf-8")
    for page in tmp_path.rglob("*.html"):
        prose = re.sub(r"<(code|script).*?</\1>", "", page.read_text("utf-8"), flags=re.DOTALL)
        assert "$" not in prose, f"{page.name} has a formula that was not rendered"
