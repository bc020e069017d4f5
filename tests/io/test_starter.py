"""The scenario that `cvxcache init --from` writes, and the Zipf fit that it shows."""

import numpy as np
import pytest

import cvxcache as cc
from cvxcache.blocks.popularity import fit_zipf, zipf
from cvxcache.io.starter import starter


@pytest.mark.parametrize("exponent", [0, 0.55, 1, 4])
def test_the_fit_recovers_a_zipf_law_in_any_order(exponent):
    rng = np.random.default_rng(0)
    shares = rng.permutation(np.append(zipf(exponent, 200), [0, 0]))
    assert fit_zipf(shares) == pytest.approx(exponent, abs=1e-8)
    assert fit_zipf(rng.multinomial(10**7, shares)) == pytest.approx(exponent, abs=0.01)


def test_the_fit_on_one_file_and_on_two():
    assert fit_zipf([5]) == 0
    assert fit_zipf([1, 8]) == pytest.approx(3)


@pytest.mark.parametrize("name", ["log.csv", 'it\'s "é" #1\\.csv', "~log.csv"])
def test_the_scenario_finds_its_log_from_where_it_is_written(tmp_path, monkeypatch, write, name):
    monkeypatch.chdir(tmp_path)
    write("who,what\n" + "ann,a\n" * 4 + "bob,b\n", name)
    made = starter(log=name, folder="study", item="what")
    assert (made.requests, made.files, made.exponent) == (5, 2, pytest.approx(2))
    assert "# zipf = 2.000 with files = 2" in made.text
    model = cc.load(write(made.text, "study/s.toml"))
    assert model.popularity == pytest.approx([0.8, 0.2])
    assert model.scenario["popularity"] == {"requests": f"../{name}", "item": "what"}
    assert model.scenario["tiers"] == cc.load("multitier").scenario["tiers"]


def test_sizes_come_from_the_preset_unless_a_column_is_named(tmp_path, write):
    table = write("item,n,size\na,3,100\nb,1,200\n")
    for keys, bits in [({}, [10e6, 10e6]), ({"size": "size", "size_unit": "kB"}, [8e5, 16e5])]:
        made = starter("buffer", log=table, folder=tmp_path, count="n", **keys)
        assert cc.load(write(made.text, "s.toml")).sizes.tolist() == bits


def test_a_bad_key_or_a_preset_without_popularity(write):
    with pytest.raises(cc.InputError, match="itemm: unknown key; did you mean 'item'"):
        starter(log=write("a\n"), itemm=1)
    with pytest.raises(cc.InputError, match=r"has no \[popularity\]"):
        starter("cran", log=write("a\n"))
