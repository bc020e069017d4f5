"""What the papers' scripts share: their command line, saved sweeps, figures and claims.

A script has one function a figure, each taking a `Study`, and ends with

    if __name__ == "__main__":
        raise SystemExit(main(__file__, [figure_3, figure_4]))
"""

import argparse
import json
import re
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from time import perf_counter
from typing import Any, TypeVar

from matplotlib.axes import Axes
from PIL import Image

import cvxcache as cc
from cvxcache.core.storage import replacing
from cvxcache.display.plots import new_figure, save_figure
from cvxcache.sweeps.runner import INCOMPLETE
from cvxcache.sweeps.table import brief

Quick = TypeVar("Quick")
Full = TypeVar("Full")

BUILD = Path(__file__).resolve().parent.parent / "build" / "problems"
REPRODUCED, NOT_REPRODUCED, REFUTED = "reproduced", "not reproduced at our parameters", "refuted"


@dataclass(kw_only=True)
class Study:
    """One figure or table of a paper, at quick or `full` size."""

    name: str
    full: bool
    out: Path
    store: Path
    workers: int | None
    claims: list[tuple[str, str, str, str]] = field(default_factory=list)

    def size(self, quick: Quick, full: Full) -> Quick | Full:
        """Return whichever of the two values this run's size calls for."""
        return full if self.full else quick

    def sweep(self, scenario: Any, vary: Any = None, **settings: Any) -> cc.SweepTable:
        """Return `cvxcache.sweep`, resumed from earlier runs. No claim rests on a partial table."""
        settings = {"store": self.store, "workers": self.workers} | settings
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", INCOMPLETE)
            table = cc.sweep(scenario, vary, **settings)
        if table.interrupted:
            raise KeyboardInterrupt
        for row in table.where(status="failed"):
            place = {name: row[name] for name in table.columns[: table.columns.index("status")]}
            raise cc.CvxcacheError(f"{self.name}: the point {place} failed: {row['error']}")
        print(f"{self.name}: {len(table)} points, {table.reused} reused", file=sys.stderr)
        return table

    def keep(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Return `function(*arguments)` as JSON holds it, saved like a point of a sweep."""
        path = self.store.with_suffix(".kept")
        saved = json.loads(path.read_text(encoding="utf-8")) if path.exists() else {}
        key = json.dumps([function.__name__, *arguments])
        if key not in saved:
            saved[key] = json.loads(json.dumps(function(*arguments), default=lambda a: a.tolist()))
            with replacing(path) as scratch:
                scratch.write_text(json.dumps(saved), encoding="utf-8")
        return saved[key]

    @contextmanager
    def figure(
        self, name: str | None = None, *, panels: int = 1, width: float = 1.0
    ) -> Iterator[list[Axes]]:
        """Yield the axes of a figure, then save it as NAME.png, by default the study's name."""
        with new_figure(panels) as (figure, axes):
            figure.set_figwidth(width * figure.get_figwidth())
            yield axes
        path = self.out / f"{name or self.name}.png"
        save_figure(figure, path, dpi=90)
        with Image.open(path) as image:  # a palette makes it a third of the size
            small = image.convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE)
        small.save(path, optimize=True)

    def claim(self, claim: str, measured: str, holds: object, *, matters: str = "") -> None:
        """Record a claim as reproduced or not. `matters` names the choice of ours that decides."""
        missed = f"{NOT_REPRODUCED}: {matters}" if matters else NOT_REPRODUCED
        self._record(claim, measured, REPRODUCED if holds else missed)

    def refute(self, claim: str, counterexample: str, found: object) -> None:
        """Record a counterexample that lies inside the paper's stated assumptions."""
        self._record(claim, counterexample, REFUTED if found else "none: no counterexample")

    def observe(self, claim: str, measured: str, why: str) -> None:
        """Record a measurement that can give no verdict, such as a timing or a stand-in's."""
        self._record(claim, measured, f"none: {why}")

    def _record(self, claim: str, measured: str, verdict: str) -> None:
        figures = ", ".join(re.findall(r"\d+", self.name)) if "figure" in self.name else "extra"
        self.claims.append((figures, claim, measured, verdict))

    def table(self, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        """Print one of the paper's tables, as Markdown."""
        print(f"{self.name}\n\n{markdown(header, rows)}\n")


def markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Return a Markdown table."""
    lines = [header, ["---"] * len(header), *rows]
    cells = ([brief(cell).replace("|", r"\|") for cell in line] for line in lines)
    return "\n".join(f"| {' | '.join(line)} |" for line in cells)


def main(
    script: str, figures: Sequence[Callable[[Study], None]], arguments: Sequence[str] | None = None
) -> int:
    """Run a paper's figures and print their claims. No verdict is an error."""
    folder = Path(script).resolve().parent
    known = {figure.__name__: figure for figure in figures}
    given = _parser(folder.name, list(known)).parse_args(arguments)
    build = BUILD / folder.name / ("full" if given.full else "quick")
    out = given.out or (folder if given.full else build)
    if not given.full and out.resolve() == folder:
        print(f"error: {out} holds the full-size plots; add --full", file=sys.stderr)
        return 2
    saved = given.out / "build" if given.out else build
    # Starting workers would take longer than a quick study does.
    workers = 0 if given.workers is None and not given.full else given.workers
    claims = []
    try:
        saved.mkdir(parents=True, exist_ok=True)
        for name in given.only or known:
            began, store = perf_counter(), saved / f"{name}.sweep.jsonl"
            if given.fresh:
                store.unlink(missing_ok=True)
                store.with_suffix(".kept").unlink(missing_ok=True)
            study = Study(name=name, full=given.full, out=out, store=store, workers=workers)
            known[name](study)
            claims += study.claims
            print(f"{name}: done in {perf_counter() - began:.1f} s", file=sys.stderr)
    except KeyboardInterrupt:
        print("interrupted: run the same command again to resume", file=sys.stderr)
        return 1
    except (cc.CvxcacheError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    print(markdown(("Figure", "The paper's claim", "What we measure", "Verdict"), claims))
    caveat = "" if given.full else " At quick size the verdicts are only a guide: add --full."
    print(f"\nThe plots are in {out}.{caveat}")
    return 0


def _parser(paper: str, names: list[str]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog=f"python -m problems.{paper}.reproduce",
        description="Redraw the paper's experiments and test its claims. A rerun resumes.",
    )
    add = parser.add_argument
    add("--full", action="store_true", help="run at full size, and replace the committed plots")
    add("--out", type=Path, metavar="DIR", help="keep the plots and saved points here instead")
    add("--only", action="append", choices=names, help="just this one; may be repeated")
    add("--workers", type=int, metavar="N", help="processes; at full size, one a core by default")
    add("--fresh", action="store_true", help="discard saved points, as after changing a method")
    return parser
