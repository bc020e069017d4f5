"""A script that copies the numeric arrays of MATLAB files into .npz files.

Each line of its input is a JSON list of the arguments of `convert`. It answers each with a line:
"done", or what went wrong.
"""

import json
import math
import sys
import warnings
import zipfile

import numpy as np
from scipy.io import loadmat, whosmat

_NUMERIC = ("double", "single", "logical", "sparse", "int", "uint")


def convert(source: str, target: str, memory: float) -> None:
    """Write each numeric variable as a dense array under its own name."""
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
    for request in sys.stdin:
        try:
            convert(*json.loads(request))
        except Exception as error:  # SciPy raises a dozen types on a damaged file
            print(ascii(error)[:200], flush=True)
        else:
            print("done", flush=True)
