"""Solutions as people save them give the clean solution, or a message with the cause."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse
from scipy.io import savemat

import cvxcache as cc
from cvxcache.checking.solution import read_point
from cvxcache.core.registry import definition, problem_names

GRID = "0.9,0.6,0.375,0.125\n0.5,0.25,0.2,0.05\n"
TABLES = {
    "plain": GRID,
    "byte-order mark": "\ufeff" + GRID.replace("\n", "\r\n"),
    "semicolons": GRID.replace(",", ";").replace(".", ","),
    "save -ascii": "   9e-01   6e-01   3.75e-01   1.25e-01\n   5e-01   2.5e-01   2e-01   5e-02\n",
    "header": "a,b,é,d\n" + GRID,
    "writetable": "Var1,Var2,Var3,Var4\n" + GRID,
    "savetxt header": "# a,b,é,d\n" + GRID,
    "row names": "macro,0.9,0.6,0.375,0.125\npico,0.5,0.25,0.2,0.05\n",
    "pandas": ",0,1,2,3\n0,0.9,0.6,0.375,0.125\n1,0.5,0.25,0.2,0.05\n",
    "pandas without index": "0,1,2,3\n" + GRID,
    "R": '"","V1","V2","V3","V4"\n"1",0.9,0.6,0.375,0.125\n"2",0.5,0.25,0.2,0.05\n',
    "numbered": "tier,1,2,3,4\n1,0.9,0.6,0.375,0.125\n2,0.5,0.25,0.2,0.05\n",
    "another order": "tier,d,a,e\u0301,b\npico,0.05,0.5,0.2,0.25\nmacro,0.125,0.9,0.375,0.6\n",
    "title": "My placement\n\n" + GRID,
    "entries": "tier,file,placement\npico,d,0.05\nmacro,a,0.9\nmacro,b,0.6\nmacro,é,0.375\n"
    "macro,d,0.125\npico,a,0.5\npico,b,0.25\npico,é,0.2\n",
}


def write(name, text):
    Path(name).write_text(text, encoding="utf-8", newline="")
    return name


@pytest.mark.parametrize("form", TABLES)
def test_a_table_in_any_form(tiers, placement, form):
    point = read_point(tiers, write("mine.csv", TABLES[form]))
    np.testing.assert_array_equal(point["placement"], placement)


def test_arrays_and_documents(tiers, placement):
    np.savez("named.npz", placement=placement, seconds=3)
    np.savez("unnamed.npz", placement)
    np.save("bare.npy", placement)
    savemat("dense.mat", {"placement": placement, "note": "text"})
    savemat("sparse.mat", {"placement": sparse.csc_array(placement)})
    Path("no-ending").write_bytes(Path("named.npz").read_bytes())
    rows = placement.tolist()
    write("variables.json", "\ufeff" + json.dumps({"variables": {"placement": rows}}))
    write("flat.json", json.dumps({"placement": rows}))
    write("bare.txt", json.dumps(rows))
    for path in set(Path().iterdir()) - {Path("counts.csv"), Path("tiers.toml")}:
        np.testing.assert_array_equal(read_point(tiers, path)["placement"], placement)


def test_a_data_frame_is_matched_by_its_labels(tiers, placement):
    pandas = pytest.importorskip("pandas")
    frame = pandas.DataFrame(placement, ["macro", "pico"], list("abéd")).iloc[::-1, ::-1]
    np.testing.assert_array_equal(read_point(tiers, frame)["placement"], placement)


@pytest.mark.parametrize("problem", problem_names())
@pytest.mark.parametrize("size", [1, 5])
def test_every_problem_reads_matlab_numpy_and_its_own_json(problem, size):
    """At size 1, MATLAB has dropped or added axes of length 1."""
    rng = np.random.default_rng(size)
    model = definition(problem).draw(rng, size)
    point = model.start(rng)
    savemat("mine.mat", {name: np.squeeze(x) for name, x in point.items()}, oned_as="column")
    np.savez("mine.npz", **point)
    cc.solve(model).save("ours.json")
    saved = model.decode(cc.load_result("ours.json").variables)
    for path, wanted in (("mine.mat", point), ("mine.npz", point), ("ours.json", saved)):
        np.testing.assert_equal(dict(read_point(model, path)), dict(wanted))


def test_complex_arrays_may_come_in_two_parts():
    model = definition("cran").draw(np.random.default_rng(0), 3)
    point = model.start()
    parts = {
        f"beamformers_{part}": getattr(point["beamformers"], part) for part in ("real", "imag")
    }
    np.savez("mine.npz", cache=point["cache"], **parts)
    np.testing.assert_equal(dict(read_point(model, "mine.npz")), dict(point))


def test_several_variables_in_tables(buffer):
    wanted = {"placement": np.array([[1, 0.5, 0], [1, 0.25, 0]]), "bandwidth": np.array([3, 1])}
    write("one.csv", "pico,5,17,3,bandwidth\nsouth,0,1,0.25,1\nnorth,0,1,0.5,3\n")
    write("s.csv", "3,17,5\n0.5,1,0\n0.25,1,0\n")  # the header is numbers, but the files' names
    write("w.csv", "3,1\n")
    Path("both").mkdir()
    write("both/placement.csv", "1,0.5,0\n1,0.25,0\n")
    write("both/bandwidth.csv", "pico,hertz\nsouth,1\nnorth,3\n")
    for source in ("one.csv", ["s.csv", "w.csv"], "both"):
        np.testing.assert_equal(dict(read_point(buffer, source)), wanted)
    with pytest.raises(cc.InputError, match="holds bandwidth again"):
        read_point(buffer, ["one.csv", "w.csv"])


def test_caches_and_links_by_name():
    model = cc.load("multihop")
    point = model.start(np.random.default_rng(0))
    variables = model.encode(point)
    held = [f"{node},{item}" for node, items in variables["cached"].items() for item in items]
    links = [f"{link['from']},{link['to']},{link['power']!r}" for link in variables["powers"]]
    write("x.csv", "\n".join(["node,item", *held]))
    write("s.csv", "\n".join(["from,to,power", *links[::-1]]))
    np.testing.assert_equal(dict(read_point(model, ["x.csv", "s.csv"])), dict(point))


def test_a_result_whose_files_are_in_another_order(tiers):
    backwards = replace(tiers, popularity=tiers.popularity[::-1], file_names=tiers.file_names[::-1])
    result = cc.solve(backwards)
    result.save("other.json")
    for source in (result, "other.json"):
        found = cc.check(tiers, source, tolerance=1e-8)
        assert found.objective == pytest.approx(result.objective, rel=1e-12)
        assert "the files were in another order, and were matched by name" in found.notes


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        (
            "t.csv",
            "0.9,0.5\n0.6,0.25\n0.375,0.2\n0.125,0.05\n",
            r"got \(4, 2\); it looks transposed",
        ),
        ("t.csv", "file,macro,pico\na,1,1\nb,1,0\né,0,0\nd,0,0\n", "looks transposed"),
        ("t.csv", "1,1,0,0,1,0,0,0\n", "looks flattened"),
        ("t.csv", "1,1,0\n1,0,0\n", r"t.csv: placement: expected shape \(2, 4\), got \(2, 3\)"),
        ("t.csv", "0,1,0,1\n" + GRID, r"got \(3, 4\)"),
        ("t.csv", "NaN,1,0,0\n1,0,0,0\n", r"line 1, column 1: 'NaN'.*placement of shape \(2, 4\)"),
        ("t.csv", "1,1,0,0\n1,O.5,0,0\n", "line 2, column 2: 'O.5'"),
        ("t.csv", "b,a,c,d\n" + GRID, "its files lack 'é'"),
        ("t.csv", "tier,file,value\nmacro,z,1\n", "line 2: unknown file 'z'"),
        ("t.csv", "tier,file,value\nmacro,a,1\nmacro,a,0\n", "line 3: repeats"),
        ("t.csv", "", "is empty"),
        ("t.json", '{"variables": {}}', r"missing; expected placement of shape \(2, 4\)"),
        ("t.json", '{"T": [[1,1,0,0],[1,0,0,0]]}', "if T is meant, call it placement"),
        ("t.json", "[[1,1,0,0],[1,0,NaN,0]]", r"shape \(2, 4\), got NaN at \[1, 2\]"),
        ("t.json", "[[1,1,0,0],[1,null,0,0]]", r"got NaN at \[1, 1\]"),
        ("t.json", '{"placement": [[1,1,0,0],[1]]}', r"t.json: .*of shape \(2, 4\)"),
        ("t.json", '{"placement": "all"}', r"of shape \(2, 4\)"),
        ("t.json", '{"variables": 3}', r"of shape \(2, 4\)"),
        ("t.json", '{"format_version": 2, "variables": {}}', "upgrade"),
        ("t.json", '{"placement": [[1,1,0,0],[1,0,0,0]], "names": 3}', "names: expected lists"),
        ("t.mat", "1,1,0,0", "is not an .npy, .npz or .mat file"),
    ],
)
def test_a_bad_file_is_refused_with_what_was_expected(tiers, name, text, message):
    with pytest.raises(cc.InputError, match=message):
        cc.check(tiers, write(name, text))
