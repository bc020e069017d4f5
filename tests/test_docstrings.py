"""Every public function says what it returns, and has an example that runs."""

import doctest
import inspect

import cvxpy as cp
import numpy as np
import pytest

import cvxcache as cc
import cvxcache.blocks
import cvxcache.core
from cvxcache.core import registry

PUBLIC = {
    f"{package.__name__}.{name}": getattr(package, name)
    for package in (cc, cvxcache.blocks, cvxcache.core)
    for name in package.__all__
}
FUNCTIONS = [n for n, value in PUBLIC.items() if inspect.isroutine(inspect.unwrap(value))]
EXAMPLES = [
    found
    for name, value in PUBLIC.items()
    for found in doctest.DocTestFinder().find(value, name, globs={"cc": cc, "np": np, "cp": cp})
    if found.examples
]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_public_function_has_returns_and_an_example(name):
    text = inspect.getdoc(PUBLIC[name]) or ""
    returns = inspect.signature(PUBLIC[name]).return_annotation not in (None, "None")
    assert "\nReturns\n-------\n" in text or not returns, "it has no Returns section"
    assert ">>> " in text.partition("\nExamples\n--------\n")[2], "it has no example"


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda found: found.name)
def test_an_example_runs(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(registry, "_DEFINITIONS", dict(registry._DEFINITIONS))
    report = []
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert not runner.run(example, out=report.append).failed, "".join(report)


@pytest.mark.parametrize("name", registry.problem_names())
def test_a_models_repr_is_a_line_or_two(name):
    text = repr(cc.load(name))
    assert name in text.lower() and len(text) <= 200 and "array" not in text
