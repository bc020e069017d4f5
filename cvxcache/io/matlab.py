"""A script that copies the numeric arrays of a MATLAB file into an .npz file.

It runs in a process of its own because SciPy's reader can crash on a damaged file. The MATLAB
file is its standard input; its arguments are the file to write and the bytes of memory to spare.
"""

import math
import sys
import warnings
import zipfile

import numpy as np
from scipy.io import loadmat, whosmat

_NUMERIC = ("double", "single", "logical", "sparse", "int", "uint")


def convert(target: str, memory: float) -> None:
    """Write each numeric variable as a dense array under its own name."""
    source = sys.stdin.buffer
    source.seek(0)
    with zipfile.ZipFile(target, "w") as archive:
        for name, shape, kind in whosmat(source):
            if not kind.startswith(_NUMERIC) or name.startswith("__"):
                continue
            if 16 * math.prod(map(float, shape)) > memory:
                raise MemoryError(f"{name}, of shape {shape}, would not fit in memory")
            value = loadmat(source, variable_names=[name])[name]
            if not isinstance(value, np.ndarray):
                value = value.tocoo().toarray()
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, value, allow_pickle=False)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    convert(sys.argv[1], float(sys.argv[2]))
