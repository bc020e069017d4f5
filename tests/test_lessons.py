"""The lessons run, open as notebooks, and have exercises that only a right answer passes."""

import ast
import re
from itertools import pairwise
from pathlib import Path

import jupytext
import matplotlib.pyplot as plt
import nbformat
import pytest

import cvxcache
import cvxcache.blocks
import cvxcache.core

FOLDER = Path(__file__).resolve().parent.parent / "lessons"
LESSONS = sorted(FOLDER.glob("*.py"))

each_lesson = pytest.mark.parametrize("lesson", LESSONS, ids=lambda path: path.stem)


def code_of(path):
    return [cell.source for cell in jupytext.read(path).cells if cell.cell_type == "code"]


def answers_to(lesson):
    """Return each model answer: the cell after an exercise's heading."""
    cells = jupytext.read(FOLDER / "answers" / lesson.name).cells
    return [cell.source for text, cell in pairwise(cells) if text.source.startswith("## Exercise")]


def grades(output):
    return re.findall(r"^Exercise (\d): (passed|not passed yet)", output, re.MULTILINE)


def shows_its_data(ax):
    """Tell whether a panel has data, and each of its lines has a point in view."""
    frame = ax.bbox.padded(1)
    points = (line.get_transform().transform(line.get_xydata()) for line in ax.lines)
    return ax.has_data() and all(map(frame.count_contains, points))


def test_the_readme_lists_the_eight_lessons():
    listed = re.findall(r"\| `(\d\d_\w+\.py)` \|", (FOLDER / "README.md").read_text("utf-8"))
    assert listed == [lesson.name for lesson in LESSONS]
    assert len(listed) == 8


@each_lesson
def test_converts_to_a_notebook(lesson, tmp_path):
    for path in (lesson, FOLDER / "answers" / lesson.name):
        jupytext.write(jupytext.read(path), tmp_path / "lesson.ipynb")
        notebook = nbformat.read(tmp_path / "lesson.ipynb", as_version=4)
        nbformat.validate(notebook)
        assert notebook.cells[0].cell_type == "markdown"
        assert notebook.cells[0].source.startswith("# ")
        code = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "code")
        assert ast.dump(ast.parse(code)) == ast.dump(ast.parse(path.read_bytes()))


@each_lesson
def test_uses_only_the_public_api(lesson):
    public = {module.__name__: module.__all__ for module in (cvxcache.blocks, cvxcache.core)}
    for path in (lesson, FOLDER / "answers" / lesson.name):
        for node in ast.walk(ast.parse(path.read_bytes())):
            match node:
                case ast.ImportFrom(module=module) if module.startswith("cvxcache"):
                    assert {alias.name for alias in node.names} <= set(public.get(module, ()))
                case ast.Attribute(value=ast.Name(id="cc")):
                    assert node.attr in cvxcache.__all__


@each_lesson
def test_runs_and_only_the_answers_pass(lesson, capsys, monkeypatch, tmp_path):
    pictures = []

    def show():
        plt.gcf().draw_without_rendering()  # a label that cannot be typeset raises here
        pictures.append(all(map(shows_its_data, plt.gcf().axes)))
        plt.close()

    monkeypatch.setattr(plt, "show", show)
    monkeypatch.chdir(tmp_path)
    cells, namespace = code_of(lesson), {}
    for cell in cells:
        exec(cell, namespace)
    assert grades(capsys.readouterr().out) == [("1", "not passed yet"), ("2", "not passed yet")]
    assert len(pictures) >= 2
    assert all(pictures)

    # As a reader does: paste the answer into the notebook, and run the grading cell again.
    graders = [cell for cell in cells if 'print("Exercise' in cell]
    for answer, grader in zip(answers_to(lesson), graders, strict=True):
        exec(answer, namespace)
        exec(grader, namespace)
    output = capsys.readouterr().out
    assert grades(output) == [("1", "passed"), ("2", "passed")], output
    assert not list(tmp_path.iterdir())
