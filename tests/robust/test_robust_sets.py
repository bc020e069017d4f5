"""The four ways to state the uncertainty, and what is refused."""

import json

import numpy as np
import pytest
from scipy.stats import binomtest

import cvxcache as cc
from cvxcache.families.tiers.robust.uncertainty import confidence_limits


@pytest.mark.parametrize(
    ("stated", "lower", "upper"),
    [
        ({"relative": 0.5}, [0.15, 0.25, 0, 0.1], [0.45, 0.75, 0, 0.3]),
        ({"relative": [0, 2, 1, 0.5]}, [0.3, 0, 0, 0.1], [0.3, 1, 0, 0.3]),
        ({"absolute": 0.1}, [0.2, 0.4, 0, 0.1], [0.4, 0.6, 0.1, 0.3]),
        ({"lower": 0.1}, [0.1] * 4, [1] * 4),
        ({"upper": [0.4, 0.6, 0, 0.3]}, [0] * 4, [0.4, 0.6, 0, 0.3]),
    ],
)
def test_the_limits(network, stated, lower, upper):
    model = cc.Robust(**network, **stated)
    for each in (model, cc.Robust.from_data(model.to_data())):
        assert each.limits.lower == pytest.approx(lower)
        assert each.limits.upper == pytest.approx(upper)


def test_confidence_limits_are_exact_binomial_intervals_at_a_shared_risk(network):
    model = cc.Robust(**network, confidence=0.9)
    exact = [binomtest(k, 100).proportion_ci(1 - 0.1 / 4) for k in network["popularity"]]
    for each in (model, cc.Robust.from_data(model.to_data())):
        limits = np.array([each.limits.lower, each.limits.upper]).T
        assert limits == pytest.approx(np.array(exact), abs=1e-9)


def test_confidence_limits_hold_the_truth_as_often_as_they_say():
    truth, rng = np.array([0.5, 0.3, 0.15, 0.04, 0.01]), np.random.default_rng(0)
    limits = (confidence_limits(counts, 0.8) for counts in rng.multinomial(300, truth, 1000))
    held = np.mean([np.all((lower <= truth) & (truth <= upper)) for lower, upper in limits])
    assert 0.8 <= held < 0.95


@pytest.mark.parametrize(
    ("stated", "message"),
    [
        ("lower = 0.4", "uncertainty.lower: the uncertainty set is empty, as the lower limits sum"),
        ("upper = 0.3", "uncertainty.upper: the uncertainty set is empty, as the upper limits sum"),
        ("lower = [0, 0.6, 0]\nupper = 0.5", "lower[1]: the uncertainty set is empty, as this"),
        ("", "give one of relative, absolute, confidence, or lower and upper; got none"),
        ("relative = 0.1\nabsolute = 0.1", "got relative and absolute"),
        ("relative = -0.1", "uncertainty.relative"),
        ("relative = [0.1, 0.2]", "uncertainty.relative: expected shape (3)"),
        ("relative = 0.1\nrequests = 9", "uncertainty.requests: applies only with confidence"),
        ("confidence = 95", "uncertainty.confidence"),
        ("confidence = 0.9", "uncertainty.confidence: needs to know how many requests"),
    ],
)
def test_a_bad_set_is_refused_with_its_cause(cli, scenario, stated, message):
    done = cli("solve", scenario(stated))
    assert (done.status, done.out) == (2, "")
    assert message in " ".join(done.err.split())


def test_an_empty_interval_names_its_file(network):
    with pytest.raises(cc.InputError, match="lower of 'b': the uncertainty set is empty"):
        cc.Robust(**network, file_names=list("abcd"), lower=[0, 0.6, 0, 0], upper=0.5)


def test_a_log_sets_the_limits_and_the_result_holds_the_worst_popularity(cli, scenario, tmp_path):
    (tmp_path / "log.txt").write_text("b\n" * 30 + "a\n" * 60 + "c\n" * 10)
    path = scenario("confidence = 0.95", 'requests = "log.txt"')
    model, printed = cc.load(path), json.loads(cli("solve", path, "--json").out)
    assert (model.requests, tuple(model.file_names)) == (100, ("b", "a", "c"))
    worst = np.array(printed["metrics"]["worst_popularity"])
    assert np.all((model.limits.lower <= worst + 1e-15) & (worst <= model.limits.upper + 1e-15))
    assert worst.sum() == pytest.approx(1)
    point = model.decode(printed["variables"])
    assert model.with_popularity(worst).objective(point) == pytest.approx(printed["objective"])
    assert printed["metrics"]["nominal_success"] > printed["objective"]
