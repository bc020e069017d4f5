"""The command line: how far a whole command, from launch to exit, runs past its time limit."""

import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.harness import Target, report, timed

LIMIT = 5.0
GALLERY = Path(__file__).parents[1] / "examples" / "gallery.py"
COMMANDS = (
    "solve cran",
    "solve cran --method sca --engine cvxpy",
    "solve multitier --set popularity.files=3000000 --method parallel-sca",
    "solve multitier --method parallel-sca --solver SCIP",
    "solve GALLERY:drone_path",
    "plot GALLERY:drone_path --out FOLDER/path.png",
    "simulate multitier --samples 1000000000",
)


def targets() -> Iterator[Target]:
    """Run commands that would each take longer than the limit."""
    with TemporaryDirectory() as folder:
        for command in COMMANDS:
            words = [
                word.replace("GALLERY", str(GALLERY)).replace("FOLDER", folder)
                for word in command.split()
            ]
            words = [sys.executable, "-m", "cvxcache", *words, "--time-limit", str(LIMIT)]
            done, seconds = timed(lambda w=words: subprocess.run(w, capture_output=True), repeats=1)
            detail = f"{seconds:.2f} s with a limit of {LIMIT:g}, exit status {done.returncode}"
            late = float("inf") if done.returncode else seconds - LIMIT
            yield Target(f"{command}: seconds past the limit", late, most=1.0, detail=detail)


if __name__ == "__main__":
    raise SystemExit(report(targets()))
