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


@pytest.mark.parametrize(
    ("title", "keys", "bits", "remark"),
    [
        ("rating", {}, [10e6, 10e6], "the preset's size"),
        ("bytes", {}, [800, 1600], "took the sizes from column 'bytes'"),
        ("size (kB)", {}, [8e5, 16e5], "took the sizes from column 'size (kB)'"),
        ("size", {}, [800, 1600], "as bytes; it states no unit"),
        ("rating", {"size": "rating", "size_unit": "kB"}, [8e5, 16e5], ""),
    ],
)
def test_sizes_come_from_the_log_if_it_has_any(tmp_path, write, title, keys, bits, remark):
    table = write(f"item,n,{title}\na,3,100\nb,1,200\n")
    made = starter("buffer", log=table, folder=tmp_path, count="n", **keys)
    assert cc.load(write(made.text, "s.toml")).sizes.tolist() == bits
    assert remark in "".join(made.remarks)


def test_a_log_with_empty_replies_starts_a_problem_that_needs_sizes(tmp_path, write):
    log = write("url,bytes\n/a,100\n/gone,-\n/a,100\n/same,0\n/b,200\n")
    made = starter("buffer", log=log, folder=tmp_path)
    assert cc.load(write(made.text, "s.toml")).sizes.tolist() == [800, 1600]
    assert "left out 2 items of size 0 or unknown, with 2 of 5 requests" in "".join(made.remarks)


def test_a_bad_key_or_a_preset_without_popularity(write):
    with pytest.raises(cc.InputError, match="itemm: unknown key; did you mean 'item'"):
        starter(log=write("a\n"), itemm=1)
    with pytest.raises(cc.InputError, match=r"has no \[popularity\]"):
        starter("cran", log=write("a\n"))
