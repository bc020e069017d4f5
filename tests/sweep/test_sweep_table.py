"""The table's columns, intervals, CSV and plot."""

import csv
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import cvxcache as cc

AWKWARD = ["=1+1", "[red]", "$x_", "$a_$", "_hidden", "@007"]


def noise(result):
    zipf = result.scenario["popularity"]["zipf"]
    return {"noise": zipf + np.random.default_rng([result.seed, len(result.method)]).normal()}


@pytest.fixture
def table(scenario):
    vary = {"popularity.zipf": [0.1 + 0.2, 1.0], "tiers[0].cache": [1, 2]}
    return cc.sweep(scenario, vary, methods=["iid", "uniform"], seeds=4, measure=noise, workers=0)


def test_the_interval_is_students(table):
    summary = table.summary("noise", confidence=0.9)
    assert len(summary) == 8
    for row in summary:
        values = table.where({name: row[name] for name in summary.columns[:3]})["noise"]
        interval = stats.t.interval(0.9, 3, values.mean(), stats.sem(values))
        assert (row["mean"], row["count"]) == (pytest.approx(values.mean()), 4)
        assert (row["low"], row["high"]) == pytest.approx(interval)


def test_one_seed_gives_no_interval_and_a_missing_value_is_not_counted(table):
    assert {row["low"] for row in table.where(seed=0).summary()} == {None}
    holed = replace(table, rows=(table.rows[0] | {"objective": None}, *table.rows[1:]))
    assert sorted(holed.summary()["count"]) == [3] + [4] * 7


def test_rows_are_chosen_by_value_and_columns_by_name(table):
    assert len(table.where({"popularity.zipf": 0.3}, method="iid")) == 8
    assert "[32 rows" in repr(table)
    with pytest.raises(cc.InputError, match="did you mean 'objective'"):
        table["objectiv"]
    with pytest.raises(cc.InputError, match="column of numbers"):
        table.summary("status")


def test_csv_and_data_frame_hold_the_same_numbers(table):
    pandas = pytest.importorskip("pandas")
    table.to_csv("table.csv")
    for frame in (table.to_pandas(), pandas.read_csv("table.csv")):
        assert tuple(frame.columns) == table.columns
        assert frame["noise"].to_numpy() == pytest.approx(table["noise"], rel=1e-13)
        assert min(frame["noise"]) < 0  # a negative number is not mistaken for a formula


def test_the_plot_shows_each_series_with_its_interval(table):
    (ax,) = table.plot("plot.png", x="tiers[0].cache", y="noise").axes
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    assert labels == [f"{m}, popularity.zipf = {z}" for z in (0.3, 1) for m in ("iid", "uniform")]
    first = table.summary("noise").where({"popularity.zipf": 0.3}, method="iid")
    assert ax.lines[0].get_xydata().tolist() == [[1, first["mean"][0]], [2, first["mean"][1]]]
    bars = np.array(ax.collections[0].get_segments())[:, :, 1]
    assert bars == pytest.approx(np.column_stack([first["low"], first["high"]]))


def test_keys_that_move_together_and_values_with_units_make_one_line(scenario):
    vary = {("tiers[0].power", "tiers[1].power"): [("46 dBm", "30 dBm"), ("40 dBm", "20 dBm")]}
    (ax,) = cc.sweep(scenario, vary, methods="iid", workers=0).plot().axes
    assert [list(line.get_xdata()) for line in ax.lines] == [[40, 46]]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("tiers[0].power (dBm)", "success probability")


def test_with_no_axis_the_methods_are_plotted_by_engine(scenario):
    settings = {"engines": ["closed-form", "cvxpy"], "fixed": {"max_iterations": 0}, "workers": 0}
    (ax,) = cc.sweep(scenario, methods=["bsum", "iid"], **settings).plot().axes
    assert [text.get_text() for text in ax.get_xticklabels()] == ["bsum", "iid"]
    assert [text.get_text() for text in ax.get_legend().get_texts()] == settings["engines"]


def test_names_stay_text_in_csv_and_plots(scenario):
    table = cc.sweep(
        scenario,
        {"tiers[0].name": AWKWARD},
        methods={name: {"method": "iid"} for name in AWKWARD},
        measure=lambda result: {"=1+1": -1.0},
        workers=0,
    )
    table.to_csv("table.csv")
    with scenario.with_name("table.csv").open(newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    guarded = ["'=1+1", "[red]", "$x_", "$a_$", "_hidden", "'@007"]
    assert [row["method"] for row in rows[:6]] == [r["tiers[0].name"] for r in rows[::6]] == guarded
    assert rows[0]["'=1+1"] == "-1.0"
    figure = table.plot("plot.svg")
    figure.savefig("again.png")  # as a notebook would; `$a_$` is an error as mathematics
    for texts in (figure.axes[0].get_xticklabels(), figure.axes[0].get_legend().get_texts()):
        assert [text.get_text() for text in texts] == AWKWARD
        assert not any(text.get_parse_math() for text in texts)
