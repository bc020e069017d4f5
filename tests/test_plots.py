"""What a result's figure shows, and that a notebook can show it."""

import io
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

import cvxcache as cc
from cvxcache.core.result import History


def convergence(result, values, bound, feasible=None):
    count = len(values)
    history = History(values, (0.0,) * count, feasible or (True,) * count, ("",) * count)
    figure = cc.plot(replace(result, history=history, bound=bound), panels="convergence")
    assert figure._repr_png_()
    return figure.axes[0]


@pytest.fixture(scope="module")
def result(small_tiers):
    return replace(cc.solve(small_tiers, "uniform"), objective=2.0)


def test_a_fresh_notebook_gets_an_image_without_pyplot():
    code = (
        "import sys, cvxcache as cc\n"
        "image = cc.plot(cc.solve(cc.load('buffer')), panels='split')._repr_png_()\n"
        "assert 'matplotlib.pyplot' not in sys.modules\n"
        "sys.stdout.buffer.write(image)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True)
    image = Image.open(io.BytesIO(done.stdout))
    assert image.format == "PNG" and len(image.convert("RGB").getcolors(10**6)) > 10


def test_names_stay_text_when_a_notebook_draws_them(small_tiers):
    model = replace(small_tiers, tier_names=[r"$\nosuch{$", "_基站"])
    figure = cc.plot(cc.solve(model, "uniform"), panels="placement")
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert [text.get_text() for text in figure.axes[0].texts] == [r"$\nosuch{$", "_基站"]


def test_convergence_is_the_distance_to_the_bound_on_a_log_axis(result):
    ax = convergence(result, (1.0, 3.0, 3.96), 4.0)
    assert ax.get_yscale() == "log" and "proven bound" in ax.get_ylabel()
    assert ax.lines[0].get_ydata() == pytest.approx([0.75, 0.25, 0.01])


def test_without_a_bound_it_is_the_distance_to_the_result_and_zero_is_marked(result):
    ax = convergence(result, (np.inf, 3.0, 1.8, 2.0), None, (True, False, True, True))
    curve, zero, infeasible = ax.lines
    assert curve.get_ydata() == pytest.approx([np.nan, 0.5, 0.1, 0.01], nan_ok=True)
    assert list(zero.get_xdata()) == [3] and list(infeasible.get_xdata()) == [1]


@pytest.mark.parametrize("values", [(), (2.0,), (np.inf,), (2.0, 2.0)])
@pytest.mark.parametrize("bound", [None, 0.0])
def test_a_history_with_nothing_to_show_still_draws(result, values, bound):
    low, high = convergence(result, values, bound).get_ylim()
    assert 0 < low < high


def test_no_tier_hides_another(small_tiers):
    result = cc.solve(small_tiers, "most-popular")
    upper, lower = (
        area.get_paths()[0].vertices[:, 1]
        for area in cc.plot(result, panels="placement").axes[0].collections
    )
    assert upper.min() > lower.max() and np.ptp(upper) == pytest.approx(1) == np.ptp(lower)
