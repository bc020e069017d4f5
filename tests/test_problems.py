"""Every paper's script runs at quick size, and the kit keeps its promises."""

import os
import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

import cvxcache as cc

ROOT = Path(__file__).resolve().parent.parent
PAPERS = sorted(path.parent.name for path in ROOT.glob("problems/*/reproduce.py"))
VERDICT = re.compile(r"\| (reproduced|refuted|(not reproduced at our parameters|none): [^|]+) \|$")


@pytest.mark.parametrize("paper", PAPERS)
def test_a_paper_is_redrawn_at_quick_size(paper, tmp_path):
    folder = ROOT / "problems" / paper
    committed = {path.name: path.read_bytes() for path in folder.glob("*.png")}
    done = subprocess.run(
        [sys.executable, "-m", f"problems.{paper}.reproduce", "--out", tmp_path],
        cwd=ROOT,
        env=os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
        timeout=900,
    )
    assert done.returncode == 0, done.stderr
    assert "| reproduced |" in done.stdout
    drawn = {path.name for path in tmp_path.glob("*.png")}
    assert drawn and drawn == set(committed), "run it with --full, and commit the plots"
    assert committed == {name: (folder / name).read_bytes() for name in committed}
    page = (folder / "README.md").read_text(encoding="utf-8")
    assert [name for name in sorted(drawn) if f"({name})" not in page] == []
    claims = done.stdout[done.stdout.index("| Figure |") :].splitlines()[2:]
    figures = [row.split(" | ")[0] for row in claims if row.startswith("|")]
    listed = page[page.index("| Figure |") :].split("\n\n")[0].splitlines()[2:]
    assert [row.split(" | ")[0] for row in listed] == figures, "copy the full run's table"
    assert all(VERDICT.search(row) for row in listed)


def test_malaks_protocol_scores_a_slot_as_the_model_does(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    protocol = import_module("problems.malak.protocol")
    model = protocol.layout(0, 2, 100, 0.678)
    (items,) = protocol.draw_slots(1, 30, np.random.default_rng(0))
    rates = {(user, item): protocol.RATES[item] for user, item in enumerate(items)}
    result = cc.solve(protocol.with_demand(model, rates))
    cached = result.variables["cached"].items()
    held = {node: [model.catalogue.index(name) for name in names] for node, names in cached}
    assert protocol.slot_delay(model, held, items) == pytest.approx(result.objective, rel=1e-9)
    # With room for every item, a policy that meets the same slot again misses nothing.
    roomy, everything = protocol.layout(0, 10, 100, 0.678), dict.fromkeys(held, range(10))
    nx.set_node_attributes(roomy.graph, dict.fromkeys(held, 10), "cache")
    replayed = protocol.replay(roomy, protocol.POLICIES["FIFO"], np.array([items, items]))
    assert replayed == pytest.approx(protocol.slot_delay(model, everything, items), rel=1e-9)


@pytest.fixture
def paper(tmp_path, monkeypatch, capsys):
    """Run a two-figure paper kept in `tmp_path/author`; return its status and output."""
    monkeypatch.syspath_prepend(ROOT)
    kit = import_module("problems.kit")
    monkeypatch.setattr(kit, "BUILD", tmp_path / "build")
    (tmp_path / "author").mkdir()
    calls = []

    def figure_1(study):
        vary = {"tiers[*].cache": study.size([5, 10], [5, 10, 15])}
        table = study.sweep("multitier", vary, methods="uniform")
        with study.figure() as (ax,):
            table.plot(ax=ax)
        first, last = table["objective"][[0, -1]]
        study.claim("Caches help", f"{len(table)} sizes", last > first)
        study.claim("Caches hurt", "a | b", last < first, matters="the size")
        study.refute("Caches never help", "Here they do", last > first)
        study.observe("It is quick", f"{study.keep(count, 3)}", "a timing")

    def count(step):
        calls.append(step)
        return np.array([len(calls), step])

    def broken(study):
        study.sweep("multitier", {"popularity.zipf": [1, -1]}, methods="uniform")

    def run(*arguments):
        arguments = ["--workers", "0", *map(str, arguments)]
        status = kit.main(str(tmp_path / "author" / "reproduce.py"), [figure_1, broken], arguments)
        return status, "".join(capsys.readouterr())

    return run


def test_only_a_full_run_writes_beside_the_script(paper, tmp_path):
    assert paper("--only", "figure_1")[0] == 0
    assert paper("--only", "figure_1", "--out", tmp_path / "author")[0] == 2
    assert (tmp_path / "build/author/quick/figure_1.png").exists()
    assert not list((tmp_path / "author").iterdir())
    status, text = paper("--only", "figure_1", "--full")
    assert status == 0 and "| 1 | Caches help | 3 sizes | reproduced |" in text
    assert r"| 1 | Caches hurt | a \| b | not reproduced at our parameters: the size |" in text
    assert "| Here they do | refuted |" in text and "| none: a timing |" in text
    (plot,) = (tmp_path / "author").iterdir()
    assert plot.name == "figure_1.png" and plot.stat().st_size < 30_000


def test_a_rerun_resumes_unless_it_is_fresh(paper):
    for flags, reused, calls in [((), 0, 1), ((), 2, 1), (("--fresh",), 0, 2)]:
        text = paper("--only", "figure_1", *flags)[1]
        assert f"2 points, {reused} reused" in text and f"| [{calls}, 3] |" in text


def test_a_failed_point_stops_the_study(paper):
    status, text = paper("--only", "broken")
    assert status == 1 and "popularity.zipf" in text and "Verdict" not in text
