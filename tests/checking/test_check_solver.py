"""The verdict on a solver, its shrunk failures, and cases for other languages."""

import json
import pickle
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat, savemat

import cvxcache as cc
from cvxcache.checking.subjects import comparisons, subject_of
from cvxcache.core.comparison import Reference
from cvxcache.core.registry import definition, problem_names
from cvxcache.core.storage import plain
from cvxcache.io.cases import read_case, write_case

PROJECTION = "multitier/projection"

# Minimise 1 + ‖x - target‖² over x ≥ 0.
CLIP = cc.Comparison(
    name="clip",
    sense="min",
    draw=lambda rng, size: {"target": rng.normal(size=size)},
    closed_form=lambda target: {"x": np.maximum(target, 0)},
    reference=lambda instance, solver: {"x": np.clip(instance["target"], 0, None)},
    objective=lambda instance, point: 1 + np.sum((point["x"] - instance["target"]) ** 2),
    violation=lambda instance, point: -point["x"].min(),
    smaller=lambda i: ({"target": np.delete(i["target"], n)} for n in range(i["target"].size)),
)


def clip(target):
    return np.maximum(target, 0)


def capped(target):
    return np.clip(target, 0, 2)


def in_place(target):
    target[target < 0] = 0
    return target


def report(solver, subject=CLIP, **settings):
    return cc.check_solver(solver, subject, raises=False, **{"instances": 40} | settings)


def test_a_correct_solver_passes_and_leaves_no_file():
    found = cc.check_solver(clip, CLIP)
    assert (found.count("passed"), found.disagreement) == (200, 0)
    assert not list(Path().iterdir())


def test_a_failure_raises_readably_and_is_shrunk_saved_and_replayed():
    with pytest.raises(AssertionError, match="worse by") as caught:
        cc.check_solver(capped, CLIP)
    found = caught.value.report
    (target,) = found.failure.instance["target"]
    assert target > 2
    assert target == round(target, 2)
    assert f"target = [{target:g}]" in str(caught.value)
    assert repr(str(found.saved)) in str(caught.value)
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)  # as workers send it
    assert cc.replay(capped, found.saved, subject=CLIP, raises=False).verdict == "failed"
    assert cc.replay(clip, found.saved.parent, subject=CLIP)
    with pytest.raises(cc.InputError, match="give that Comparison"):
        cc.replay(clip, found.saved)


def test_the_seed_fixes_the_instances():
    first, again, other = (report(clip, seed=seed).trials[-1].instance for seed in (1, 1, 2))
    assert plain(first) == plain(again) != plain(other)
    assert first["target"].size == 30


@pytest.mark.parametrize(
    ("solver", "reason", "message"),
    [
        (lambda target: target[3], "raised", "IndexError"),
        (lambda target: 1 / 0, "raised", "test_check_solver.py, line"),
        (lambda target: sys.exit(3), "raised", "SystemExit"),
        (lambda y: y, "raised", "by keyword"),
        (in_place, "mutated", "changed its input target"),
        (lambda target: target * np.nan, "malformed", "expected finite numbers of shape (1,)"),
        (lambda target: np.append(target, 0), "malformed", "expected shape (1,), got (2,)"),
        (lambda target: {"y": clip(target)}, "malformed", "x: missing"),
        (lambda target: None, "malformed", "got None"),
        (lambda target: clip(target) + 0j, "malformed", "expected real numbers"),
        (lambda target: (clip(target), "converged"), "malformed", "got a bare tuple"),
        (lambda target: target, "infeasible", "violates"),
        (np.zeros_like, "raised", "TypeError"),
        (lambda target: abs(target), "suboptimal", "minimising"),
    ],
)
def test_a_misbehaving_solver_is_a_reported_failure(solver, reason, message):
    failure = report(solver).failure
    assert (failure.reason, message in failure.message) == (reason, True), failure.message


def test_ctrl_c_is_not_a_failure():
    def interrupted(target):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        report(interrupted)


def test_the_limits_can_be_stated():
    assert not report(lambda target: clip(target) + 1e-3)
    assert report(lambda target: clip(target) + 1e-3, tolerance=0.1)
    assert report(lambda target: clip(target) - 1e-4, feasibility=1e-3, tolerance=0.1)


def no_answer(instance, solver):
    raise cc.SolverError("gave up")


@pytest.mark.parametrize(
    "reference",
    [
        lambda instance, solver: Reference({"x": clip(instance["target"])}, accurate=False),
        lambda instance, solver: {"x": clip(instance["target"]) + 0.5},  # any good answer beats it
        lambda instance, solver: {"x": np.minimum(instance["target"], -0.01)},  # infeasible
        lambda instance, solver: {"x": None},
        no_answer,
    ],
)
def test_an_inaccurate_reference_is_inconclusive(reference):
    subject = replace(CLIP, reference=reference)
    found = report(clip, subject)
    assert (found.verdict, found.count("inconclusive"), bool(found)) == ("inconclusive", 40, False)
    with pytest.raises(AssertionError, match="inconclusive"):
        cc.check_solver(clip, subject, instances=3)


def test_the_second_conic_solver_settles_what_the_first_cannot():
    def reference(instance, solver):
        return Reference({"x": clip(instance["target"])}, accurate=solver == "SCS")

    subject = replace(CLIP, reference=reference)
    assert report(clip, subject).count("passed") == 40
    assert [row.verdict for row in cc.validate(subject).reports] == ["inconclusive", "passed"]


def test_validate_fails_a_wrong_closed_form_and_a_wrong_reference():
    wrong = cc.validate(replace(CLIP, closed_form=lambda target: abs(target)))
    assert not wrong
    assert "instance:" in str(wrong)
    beaten = replace(CLIP, reference=lambda instance, solver: {"x": abs(instance["target"])})
    assert cc.validate(beaten).reports[0].verdict == "failed"


def test_a_failure_that_cannot_be_saved_is_still_reported():
    Path("taken").write_text("mine")
    found = report(capped, save="taken", instances=200)
    assert (found.verdict, found.saved, Path("taken").read_text()) == ("failed", None, "mine")
    assert "not saved" in str(found)


def test_a_local_optimum_passes_unless_a_tolerance_is_stated():
    def bsum(model):
        return cc.solve(model, "bsum")

    network = {"density": [1e-6, 3e-6], "power": [10, 1], "sir_threshold": [1, 0.1]}
    model = cc.MultiTier(popularity=[3, 2, 1], cache=[1, 1], path_loss_exponent=4, **network)
    assert report(bsum, model).count("local") == 1
    strict = report(bsum, model, tolerance=1e-4)
    assert strict.failure.reason == "suboptimal"
    assert cc.replay(cc.solve, strict.saved, tolerance=1e-4)


def test_without_a_stationarity_residual_falling_behind_is_undecided():
    def quieter(model):
        point = model.decode(cc.solve(model).variables)
        return {**point, "powers": 0.9 * point["powers"]}

    model = definition("multihop").draw(np.random.default_rng(1), 4)
    assert report(quieter, model).count("undecided") == 1
    assert report(quieter, model, tolerance=1e-4).verdict == "failed"
    assert report(quieter, model, tolerance=0.2).verdict == "passed"


def test_a_whole_problem_is_shrunk():
    def wrong_beyond_four_files(model):
        return cc.solve(model, "uniform").variables["placement"] + (model.popularity.size > 4)

    found = report(wrong_beyond_four_files, "multitier", instances=1, size=20)
    assert (found.failure.reason, found.failure.instance["popularity"].size) == ("infeasible", 5)


def test_a_whole_solver_may_not_change_its_model_or_send_nothing():
    def meddling(model):
        model.popularity.flags.writeable = True
        model.popularity[0] = 0
        return model.start()

    def silent(model):
        return {name: 0 * x for name, x in model.start().items()}

    assert report(meddling, "multitier", instances=2, size=2).failure.reason == "mutated"
    assert report(silent, "cran", instances=1, size=1, save=None).failure.reason == "suboptimal"


@pytest.mark.parametrize("name", [*comparisons(), *problem_names()])
def test_every_instance_survives_both_formats(name):
    for index, (_, instance) in enumerate(subject_of(name, None, 0).drawn(2, 6, 0)):
        path = Path("case.npz" if index else "case.mat")
        write_case(path, name, instance, {})
        subject, read = read_case(path)
        assert (subject, plain(read)) == (name, plain(instance))
        arrays = {key: x for key, x in instance.items() if isinstance(x, np.ndarray)}
        assert all((read[k].dtype, read[k].shape) == (x.dtype, x.shape) for k, x in arrays.items())


def test_a_solver_in_another_language_gets_its_verdict(cli):
    assert cli("export", PROJECTION, "cases", "--format", "mat", "--instances", 4).status == 0
    assert "holds no answers" in cli("check", "cases", "cases").err
    for n in range(1, 5):
        case = loadmat(f"cases/case_00{n}.mat")
        distance = np.sum((case["reference_x"] - case["target"]) ** 2)
        assert case["reference_objective"].item() == pytest.approx(distance)
        savemat(f"cases/answer_00{n}.mat", {"x": case["reference_x"].T})
    assert cli("check", "cases", "cases").status == 0

    Path("cases/answer_003.mat").unlink()
    Path("cases/answer_004.mat").unlink()
    np.savetxt("cases/answer_004.csv", case["reference_x"] + 1, delimiter=",")
    failed = cli("check", "cases", "cases", "--json")
    assert (failed.status, json.loads(failed.out)["failed"]) == (1, 2)
    assert "case_003.mat: there is no answer_003" in failed.out
    assert "violates" in cli("check", "cases/case_004.mat", "cases/answer_004.csv").out
    assert "already holds" in cli("export", PROJECTION, "cases").err


def test_a_scenario_exports_its_arrays_as_doubles(cli, scenario):
    assert cli("export", scenario, "cases", "--format", "mat").status == 0
    case = loadmat("cases/case_001.mat")
    assert (case["cache"].dtype, case["cache"].tolist()) == (float, [[2, 1]])
    assert cc.replay(cc.solve, "cases")


def test_the_validate_command(cli):
    table = cli("validate", PROJECTION, "buffer/split", "--instances", 3)
    assert (table.status, len(table.out.splitlines())) == (0, 4)
    printed = json.loads(cli("validate", PROJECTION, "--instances", 3, "--json").out)
    assert [row["reference"] for row in printed["results"]] == ["CLARABEL", "SCS"]
    assert all(row["disagreement"] < 1e-6 for row in printed["results"])
    assert "solver(target, total) -> x" in cli("validate", "--list").out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["validate", "multitier/projektion"], f"did you mean '{PROJECTION}'"),
        (["validate", PROJECTION, "--solver", "CLARABLE"], "did you mean 'CLARABEL'"),
        (["validate", PROJECTION, "--instances", 0], "instances: must be at least 1"),
        (["export", PROJECTION, "cases", "--format", "xlsx"], "choose from npz, mat"),
        (["export", PROJECTION, "cases", "--seed", -1], "seed"),
        (["check", "case_001.npz", "answer_001.npz"], "no such file"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(cli, arguments, message):
    ended = cli(*arguments)
    assert (ended.status, message in ended.err, list(Path().iterdir())) == (2, True, []), ended.err


def test_swapped_arguments_are_named():
    with pytest.raises(cc.InputError, match=r"check_solver\(solver, subject\)"):
        cc.check_solver(PROJECTION, clip)
