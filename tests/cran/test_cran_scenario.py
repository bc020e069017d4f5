"""Scenario files, channel files, bad input and the command line."""

import json
from itertools import permutations

import numpy as np
import pytest
from scipy.io import savemat

import cvxcache as cc
from cvxcache.families.cran.axes import AXES

HEAD = 'problem = "cran"\npower = "37 dBm"\nnoise = 0.2\ncache_budget = 30\n'
CLUSTERS = (
    "[[clusters]]\nstations = 2\nfile_size = 50\n[[clusters]]\nstations = 1\nfile_size = 80\n"
)


@pytest.fixture
def scenario(tmp_path, gaussian):
    def write(channels=None, *, name="h.npy", keys="", head=HEAD, clusters=CLUSTERS):
        channels = gaussian(0, 3, 3, 2, 4) if channels is None else channels
        if name.endswith(".mat"):
            savemat(tmp_path / name, {"H": channels})
        else:
            (np.savez if name.endswith(".npz") else np.save)(tmp_path / name, channels)
        path = tmp_path / "cran.toml"
        path.write_text(f'{head}[channels]\nfile = "{name}"\n{keys}\n{clusters}')
        return path

    return write


def test_drawn_channels_follow_the_path_loss_law():
    model = cc.load("cran")
    assert model.channels.shape == (100, 12, 2, 20)
    distances = np.array([160, 260, 360, 200, 280, 360, 160, 280, 400, 240, 320, 400])
    measured = 10 * np.log10(np.mean(abs(model.channels) ** 2, axis=(0, 2, 3)))
    assert measured == pytest.approx(17 - 128.1 - 37.6 * np.log10(distances / 1000), abs=0.25)


def test_the_shared_scenario_is_the_preset(scenarios):
    assert np.array_equal(cc.load(scenarios / "cran.toml").links, cc.load("cran").links)


@pytest.mark.parametrize("name", ["h.npy", "h.npz", "h.mat"])
def test_channels_are_read_and_the_rest_held_out(scenario, gaussian, name):
    model = cc.load(scenario(name=name, keys="samples = 2"))
    assert np.array_equal([*model.channels, *model.held_out], gaussian(0, 3, 3, 2, 4))
    with pytest.raises(cc.InputError, match="only 1"):
        cc.evaluate_cache(model, [0, 0, 0], samples=2)


def test_matlab_may_drop_trailing_single_antennas(scenario, gaussian):
    keys = "transmit_antennas = 1\nreceive_antennas = 1"
    model = cc.load(scenario(gaussian(0, 5, 3), name="h.mat", keys=keys))
    assert model.channels.shape == (5, 3, 1, 1)


@pytest.mark.parametrize("order", list(permutations(range(4)))[::5])
def test_axes_may_come_in_any_order(scenario, gaussian, order):
    channels = gaussian(0, 5, 3, 2, 4)
    axes = json.dumps([AXES[k] for k in order])
    model = cc.load(scenario(channels.transpose(order), name="h.mat", keys=f"axes = {axes}"))
    assert np.array_equal(model.channels, channels) and not model.remarks


def test_an_axis_that_is_left_out_has_length_one(scenario, gaussian):
    channels = gaussian(0, 4, 3)
    model = cc.load(scenario(channels, keys='axes = ["transmit", "station"]'))
    assert np.array_equal(model.channels, channels.T[None, :, None])


def test_a_doubtful_order_is_noted(scenario, gaussian):
    assert "4 receive, 2 transmit" in cc.load(scenario(gaussian(0, 5, 3, 4, 2))).remarks[0]


def test_cells_come_before_the_axes_of_their_arrays(scenario, gaussian):
    channels = gaussian(0, 5, 3, 2, 4)
    grid, row = np.empty((3, 5), object), np.empty((1, 3), object)
    for station, sample in np.ndindex(3, 5):
        grid[station, sample] = channels[sample, station]
        row[0, station] = channels[:, station].transpose(1, 2, 0)
    for cells, order in [(grid, [1, 0, 2, 3]), (row, [1, 2, 3, 0])]:
        keys = f"axes = {json.dumps([AXES[k] for k in order])}"
        assert np.array_equal(cc.load(scenario(cells, name="h.mat", keys=keys)).channels, channels)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"channels": np.ones((2, 4, 3, 5))}, "set channels.axes to"),
        ({"keys": 'axes = ["sample", "sample"]'}, "names an axis twice"),
        ({"keys": 'axes = ["sample", "station", "rx", "tx"]'}, "channels.axes"),
        ({"channels": np.ones((3, 2, 4))}, "expected shape (any, 3, any, any), got (3, 2, 4)"),
        ({"channels": np.ones((2, 4, 2, 4))}, "(sample, station, receive, transmit)"),
        ({"keys": "transmit_antennas = 5"}, "expected shape (any, 3, any, 5)"),
        ({"channels": np.full((1, 3, 1, 1), np.nan)}, "[0, 0, 0, 0]: must be a finite number"),
        ({"channels": np.ones((0, 3, 2, 4))}, "empty"),
        ({"channels": np.zeros((1, 3, 2, 4))}, "station 1 has a zero channel"),
        ({"channels": np.full((1, 3, 2, 4), 1e200)}, "SNR"),
        ({"keys": "samples = 9"}, "has 3"),
        ({"head": HEAD.replace("30", "80")}, "the rate is unbounded; keep the budget below 80"),
        ({"head": HEAD.replace("30", "inf")}, "cache_budget"),
        ({"clusters": CLUSTERS.replace("stations = 1", "")}, "clusters[1].stations: missing"),
        ({"clusters": CLUSTERS.replace("file_size = 80", "")}, "clusters[1].file_size: missing"),
        ({"clusters": CLUSTERS.replace("80", "[80, 90]")}, "has 2 sizes"),
        ({"clusters": CLUSTERS + "popularity = [1, 2]"}, "clusters[0].popularity: expected 2"),
    ],
)
def test_bad_input_names_its_cause(cli, scenario, change, message):
    done = cli("solve", scenario(**change))
    assert done.status == 2 and message in done.err and not done.out


def test_too_many_samples_are_refused_at_once(small):
    with pytest.raises(cc.InputError, match="fewer samples"):
        cc.evaluate_cache(small(), [0, 0, 0], samples=10**12)


def test_popularity_may_be_shared_or_a_clusters_own(scenario):
    clusters = CLUSTERS.replace("80", "[80, 90]\npopularity = [1, 3]")
    model = cc.load(scenario(clusters=clusters + "[popularity]\nvalues = [9, 1]\n"))
    assert model.popularity == pytest.approx(np.array([[0.9, 0.1], [0.25, 0.75]]))
    assert model.capacity.tolist() == [[50, 50], [50, 50], [80, 90]]


def test_a_saved_result_reloads_checks_and_plots(cli, scenario, tmp_path):
    path = scenario(keys="samples = 2", clusters=CLUSTERS + "[popularity]\nzipf = 1\nfiles = 7\n")
    saved, picture = tmp_path / "result.json", tmp_path / "result.png"
    options = ("--method", "sca", "--option", "fresh=1", "--option", "integer=true")
    done = cli("solve", path, *options, "--json", "--out", saved)
    printed = json.loads(done.out)
    assert np.shape(printed["variables"]["beamformers"]["imag"]) == (8, 2, 4, 2)
    assert printed["metrics"]["fresh_rate"] > 0 and "drawn tuples" in printed["notes"][-1]
    result = cc.load_result(saved)
    assert result.model.objective(result.model.decode(result.variables)) == printed["objective"]
    assert cli("check", path, saved).status == 0
    assert cli("plot", saved, "--out", picture).status == 0 and picture.stat().st_size > 10_000
