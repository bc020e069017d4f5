"""A rerun reuses exactly the points whose inputs are unchanged."""

import json
import os
import sys
from importlib import import_module
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import cvxcache as cc
from cvxcache.core.registry import problem_names
from cvxcache.sweeps import plan, work

STORE = Path("points.jsonl")


def run(scenario, caches=(1, 2, 3), **more):
    more = {"methods": "iid", "store": STORE, "workers": 0} | more
    return cc.sweep(scenario, {"tiers[0].cache": caches}, **more)


def test_a_rerun_solves_nothing_and_a_wider_grid_only_its_new_points(scenario, monkeypatch):
    first = run(scenario)
    wider = run(scenario, (4, 3, 2, 1))
    assert (first.reused, wider.reused, wider.rows[:0:-1]) == (0, 3, first.rows)
    scenario.write_text("# a comment changes nothing\n" + scenario.read_text())
    monkeypatch.setattr(work, "solve", None)
    assert run(scenario).rows == first.rows


@pytest.mark.parametrize("preset", problem_names())
def test_every_problem_can_be_sent_saved_and_reused(scenario, preset):
    given = {"fixed": {"time_limit": 0}, "store": STORE, "workers": 0}
    first, second = (cc.sweep(preset, seeds=[1], **given) for _ in range(2))
    assert first.rows[0]["objective"] > 0 and (second.reused, second.rows) == (1, first.rows)


def test_a_changed_scenario_is_never_reused(scenario, untimed):
    before = run(scenario)
    scenario.write_text(scenario.read_text().replace("zipf = 0.6", "zipf = 0.6000001"))
    after = run(scenario)
    assert after.reused == 0 and all(after["objective"] != before["objective"])
    assert untimed(after) == untimed(run(scenario, store=None))


def test_changed_data_is_never_reused_even_with_the_same_size_and_date(logged):
    before, log = run(logged), Path("log.txt")
    stamp = log.stat()
    log.write_text(log.read_text().replace("item1\n", "item0\n", 3))
    os.utime(log, ns=(stamp.st_atime_ns, stamp.st_mtime_ns))
    after = run(logged)
    assert after.reused == 0 and all(after["objective"] > before["objective"])


@pytest.mark.parametrize(
    "change",
    [
        {"methods": {"iid": {"method": "uniform"}}},
        {"seeds": [1]},
        {"fixed": {"max_iterations": 3}},
        {"measure": lambda result: {}},
    ],
)
def test_changed_settings_are_never_reused(scenario, change):
    run(scenario)
    assert run(scenario, **change).reused == 0


def test_another_version_is_never_reused(scenario, monkeypatch):
    run(scenario)
    for module in (plan, work):
        monkeypatch.setattr(module, "version", lambda: "99")
    assert run(scenario).reused == 0


def test_a_measure_counts_by_its_code_and_values_but_not_by_its_line(scenario):
    def scaled(factor):
        return lambda result: {"y": factor * result.objective}

    def moved(factor):
        return lambda result: {"y": factor * result.objective}

    def shifted(factor):
        return lambda result: {"y": factor + result.objective}

    measures = [scaled(2), scaled(2), scaled(3), shifted(2), moved(2)]
    for measure in measures:
        measure.__qualname__ = "measure"
    assert [run(scenario, measure=measure).reused for measure in measures] == [0, 3, 0, 0, 3]


def test_a_prototype_is_solved_again_when_its_module_changes(scenario, monkeypatch):
    text = "FLOOR = {}\ndef floor(v):\n    return v['placement'] >= FLOOR\n"
    monkeypatch.syspath_prepend(scenario.parent)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    found = []
    for level in (0.01, 0.01, 0.1):
        Path("mine.py").write_text(text.format(level))
        model = cc.extend(cc.load(scenario), constraints={"floor": import_module("mine").floor})
        table = cc.sweep(
            model,
            fixed={"max_iterations": 2},
            measure=lambda result: {"least": result.variables["placement"].min()},
            store=STORE,
            workers=0,
        )
        del sys.modules["mine"]
        assert table["least"] == pytest.approx([level], abs=1e-5)
        found.append(table.reused)
    assert found == [0, 1, 0]


def test_a_failure_is_saved_with_its_reason_and_tried_again(scenario):
    def measure(result):
        return {"text": Path("late.txt").read_text()}

    with pytest.warns(UserWarning, match="3 of 3 points failed"):
        run(scenario, measure=measure)
    assert STORE.read_text().count("FileNotFoundError") == 3
    Path("late.txt").write_text("here")
    assert list(run(scenario, measure=measure)["text"]) == ["here"] * 3
    assert run(scenario, measure=measure).reused == 3


def test_a_point_whose_solver_failed_is_tried_again(scenario, monkeypatch):
    def broken(iterate):
        raise cc.SolverError("the licence server is down")

    with monkeypatch.context() as patch:
        patch.setattr(work, "solve", lambda *a, **given: cc.solve(*a, callback=broken, **given))
        assert set(run(scenario, methods="bsum")["status"]) == {"solver_failed"}
    again = run(scenario, methods="bsum")
    assert again.reused == 0 and set(again["status"]) == {"converged"}
    assert run(scenario, methods="bsum").reused == 3


@settings(max_examples=15, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(kept=st.floats(0, 1), debris=st.binary(max_size=20))
def test_a_store_cut_anywhere_resumes_to_the_same_table(scenario, untimed, kept, debris):
    STORE.unlink(missing_ok=True)
    whole = run(scenario)
    header, _, body = STORE.read_bytes().partition(b"\n")
    body = body[: int(kept * len(body))]
    STORE.write_bytes(header + b"\n" + body + debris)
    resumed = run(scenario)
    assert resumed.reused >= body.count(b"\n") and untimed(resumed) == untimed(whole)
    assert run(scenario).reused == 3


def test_another_file_or_a_newer_format_is_refused_and_left_alone(scenario):
    run(scenario)
    header = json.loads(STORE.read_text().splitlines()[0])
    assert header == {"format": "cvxcache-sweep", "format_version": 1}
    newer = json.dumps(header | {"format_version": 2})
    for text, message in [("my notes\n", "not a saved sweep"), (newer, "upgrade")]:
        STORE.write_text(text)
        with pytest.raises(cc.InputError, match=message):
            run(scenario)
        assert STORE.read_text() == text


def test_ctrl_c_returns_the_finished_points_and_saves_no_half_solved_one(scenario, monkeypatch):
    calls = []

    def stop(iterate):
        if len(calls) == 3:
            raise KeyboardInterrupt

    def solve(model, **given):
        calls.append(model)
        return cc.solve(model, callback=stop, **given)

    monkeypatch.setattr(work, "solve", solve)
    with pytest.warns(UserWarning, match="interrupted after 2 points"):
        partial = run(scenario, methods="bsum")
    assert partial.interrupted and list(partial["tiers[0].cache"]) == [1, 2]
    resumed = run(scenario, methods="bsum")
    assert resumed.reused == 2 and set(resumed["status"]) == {"converged"}


def test_models_are_built_only_as_they_are_needed(scenario):
    saved = []

    def build(**keys):
        saved.append(STORE.read_text().count("\n") - 1 if STORE.exists() else 0)
        return cc.load(scenario)

    cc.sweep(build, seeds=5, methods="iid", store=STORE, workers=0)
    assert saved == [0, 1, 2, 3, 4]
