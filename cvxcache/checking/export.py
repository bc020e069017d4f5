"""A problem that is stated by code, and so has no cases: what of it another language can use."""

import re
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from cvxcache.core.errors import InputError
from cvxcache.core.result import Result
from cvxcache.core.solve import subproblem
from cvxcache.core.storage import replacing, write_text

if TYPE_CHECKING:
    from cvxcache.core.subproblem import Subproblem

STEMS = ("reference", "start", "parameters", "subproblem")


def export_problem(
    result: Result, parameters: Mapping[str, Any], folder: Path, format: str
) -> tuple[list[Path], list[str]]:
    """Write a solved problem's answer, start, parameters and first subproblem.

    Returns
    -------
    tuple
        The files that were written, and a note on any that could not be.
    """
    problem = result.model
    assert problem is not None
    figures = {"reference_objective": result.objective, "reference_bound": result.bound}
    files = {
        "reference": figures | dict(result.variables),
        "start": problem.encode(problem.start()),
        "parameters": dict(parameters),
    }
    paths, notes = [], []
    try:
        step = subproblem(problem)
        paths.append(folder / "subproblem.txt")
        write_text(paths[-1], step.explain() + "\n")
        files["subproblem"] = _cone_program(step)
    except InputError as error:
        notes.append(f"subproblem.{format} was not written: {error}")
    for stem, content in files.items():
        if arrays := {name: _dense(x) for name, x in content.items() if x is not None}:
            paths.append(folder / f"{stem}.{format}")
            notes += _save(paths[-1], arrays)
    return paths, notes


def _cone_program(step: "Subproblem[Any]") -> dict[str, Any]:
    """Return `minimise c·x subject to A x + s = b, s in K`, in the conventions of SCS."""
    from cvxcache.core.conic import compiled

    if step.problem.is_mixed_integer():
        raise InputError("it has integer variables, which a cone program has not")
    settings = {"use_quad_obj": False}
    data, _, inverse = compiled(step.problem, "SCS", gp=step.formulation.gp, solver_opts=settings)
    matrix, cones = data["A"].tocoo(), data["dims"]
    return {
        "c": data["c"],
        "b": data["b"],
        "A_rows": matrix.row,
        "A_columns": matrix.col,
        "A_values": matrix.data,
        "zero": cones.zero,
        "nonnegative": cones.nonneg,
        "second_order": cones.soc,
        "semidefinite": cones.psd,
        "exponential": cones.exp,
        "power": cones.p3d,
        "offset": inverse[-1]["offset"],
        "scale": step.formulation.scale * (-1 if step.model.sense == "max" else 1),
    }


def _dense(value: Any) -> Any:
    return value.toarray() if hasattr(value, "toarray") else np.asarray(value)


def _save(path: Path, arrays: dict[str, Any]) -> list[str]:
    """Write arrays by name, and say which of the names MATLAB would not load."""
    with replacing(path) as scratch:
        if path.suffix == ".npz":
            with zipfile.ZipFile(scratch, "w") as archive:  # savez keeps the name "file" for itself
                for name, x in arrays.items():
                    with archive.open(f"{name}.npy", "w", force_zip64=True) as entry:
                        np.save(entry, x, allow_pickle=False)
            return []
        from scipy.io import savemat

        unfit = [name for name in arrays if not re.fullmatch(r"[A-Za-z]\w{0,62}", name, re.ASCII)]
        # MATLAB rounds arithmetic that touches an integer type, so all are saved as doubles.
        savemat(scratch, {name: x * 1.0 for name, x in arrays.items() if name not in unfit})
    return [f"{path.name} lacks {name!r}, which is no name in MATLAB; rename it" for name in unfit]
