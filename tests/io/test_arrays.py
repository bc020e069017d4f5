"""Arrays from NumPy and MATLAB files."""

import os
import pickle

import numpy as np
import pytest
from scipy import sparse
from scipy.io import savemat

import cvxcache as cc
from cvxcache.io import isolated
from cvxcache.io.arrays import read_array, read_arrays

CHANNELS = np.arange(24).reshape(2, 3, 4) * (1 + 2j)


def test_numpy_files(tmp_path):
    np.save(tmp_path / "h.npy", np.asfortranarray(CHANNELS))
    np.savez_compressed(tmp_path / "h.npz", H=CHANNELS, gain=2.0, note="text")
    assert np.array_equal(read_array(tmp_path / "h.npy"), CHANNELS)
    assert np.array_equal(read_array(tmp_path / "h.npz", "H"), CHANNELS)
    with pytest.raises(cc.InputError, match="holds the arrays H, gain; choose one with `key`"):
        read_array(tmp_path / "h.npz")
    with pytest.raises(cc.InputError, match="did you mean 'H'"):
        read_array(tmp_path / "h.npz", "h")


def test_matlab_files(tmp_path):
    variables = {"H": CHANNELS, "S": sparse.eye(2).tocsc(), "note": "text", "made": {"by": 1}}
    savemat(tmp_path / "h.mat", variables, do_compression=True)
    arrays = read_arrays(tmp_path / "h.mat")
    assert list(arrays) == ["H", "S"]
    assert np.array_equal(arrays["H"], CHANNELS)
    assert np.array_equal(arrays["S"], np.eye(2))


def test_a_matlab_file_that_crashes_scipy_is_refused(tmp_path, write):
    savemat(tmp_path / "h.mat", {"H": np.ones((2, 3))})
    content = bytearray((tmp_path / "h.mat").read_bytes())
    content[176] = 200  # the type of the numbers
    with pytest.raises(cc.InputError, match="is damaged"):
        read_array(write(bytes(content)))
    assert read_array(tmp_path / "h.mat").shape == (2, 3)


def test_many_matlab_files_share_one_helper(tmp_path):
    helpers = set()
    for value in range(3):
        savemat(tmp_path / "h.mat", {"H": value})
        assert read_array(tmp_path / "h.mat").item() == value
        helpers.add(isolated._submit(os.getpid).result())
    assert len(helpers) == 1


def test_pickles_are_never_loaded(tmp_path, write):
    class Marker:
        def __reduce__(self):
            return (tmp_path / "unpickled").touch, ()

    objects = np.array([Marker()])
    np.save(tmp_path / "a.npy", objects)
    np.savez(tmp_path / "a.npz", H=objects)
    for path in (tmp_path / "a.npy", tmp_path / "a.npz", write(pickle.dumps(objects), "b.npy")):
        with pytest.raises(cc.InputError, match=r"never read|is not an \.npy"):
            read_arrays(path)
    assert not (tmp_path / "unpickled").exists()


def test_unreadable_arrays_say_why(tmp_path, write):
    with pytest.raises(cc.InputError, match=r"is damaged.*-v7"):
        read_array(write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM"))
    np.save(tmp_path / "h.npy", CHANNELS)
    with pytest.raises(cc.InputError, match="cut short"):
        read_array(write((tmp_path / "h.npy").read_bytes()[:-8]))
    with (tmp_path / "vast.npy").open("wb") as vast:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**9, 10**9)}
        np.lib.format.write_array_header_1_0(vast, header)
    with pytest.raises(cc.InputError, match="would need about"):
        read_array(tmp_path / "vast.npy")
