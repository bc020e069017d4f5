"""What checking a solver found: on one instance, and over all of them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from textwrap import indent
from typing import Any, Literal

import numpy as np

from cvxcache.core.comparison import Instance
from cvxcache.core.errors import CvxcacheError
from cvxcache.core.problem import Point
from cvxcache.core.result import FORMAT_VERSION
from cvxcache.core.storage import plain

Verdict = Literal["passed", "failed", "inconclusive"]


@dataclass(frozen=True, kw_only=True, eq=False)
class Trial:
    """One answer to one instance, judged.

    Attributes
    ----------
    reason
        Why it failed: "raised", "mutated", "malformed", "infeasible", "suboptimal" or
        "past-bound". Why it is inconclusive: the reference is "inaccurate" or "beaten", or it
        is "undecided" whether the answer is a local optimum. On a pass, "local" for a stationary
        point behind the best known, "better" for one that beats our best, or else empty.
    behind
        How much worse the objective is than the reference's, relatively; negative if better.
        None without a feasible answer and a reference that vouches for itself.
    gap
        The proven distance from the answer to the global optimum, relatively, if there is a bound.
    """

    verdict: Verdict
    instance: Instance
    reason: str = ""
    message: str = ""
    behind: float | None = None
    gap: float | None = None
    violation: float | None = None
    answer: Point = field(default_factory=dict)
    reference: Point = field(default_factory=dict)

    def __repr__(self) -> str:
        lines = [self.message or self.verdict]
        for title in ("instance", "answer", "reference"):
            if values := getattr(self, title):
                lines += [f"{title}:", indent(_shown(values), "  ")]
        return "\n".join(lines)


@dataclass(frozen=True, kw_only=True, eq=False)
class Report:
    """The verdict on a solver. It is true only if the solver passed.

    Attributes
    ----------
    reference
        What the solver was held against.
    trials
        One for each instance that was run.
    failure
        The first failure, made as small as it would go.
    saved
        The file of that failure, for `replay`.
    """

    subject: str
    reference: str
    tolerance: float
    trials: tuple[Trial, ...]
    failure: Trial | None = None
    saved: Path | None = None
    notes: tuple[str, ...] = ()

    @property
    def verdict(self) -> Verdict:
        """Failed on any failure; else passed if most instances could be judged."""
        if self.count("failed"):
            return "failed"
        return "passed" if 2 * self.count("passed") > len(self.trials) else "inconclusive"

    @property
    def passed(self) -> bool:
        """Whether the verdict is "passed". That is evidence, not proof."""
        return self.verdict == "passed"

    @property
    def disagreement(self) -> float | None:
        """The largest relative difference from the reference's objective, either way."""
        return max((abs(t.behind) for t in self.trials if t.behind is not None), default=None)

    @property
    def violation(self) -> float | None:
        """The largest scaled violation of a constraint by the solver's answers."""
        return max((t.violation for t in self.trials if t.violation is not None), default=None)

    @property
    def proven(self) -> int:
        """How many answers a bound proves to be within the tolerance of the global optimum."""
        gaps = [t.gap for t in self.trials if t.verdict == "passed" and t.gap is not None]
        return sum(gap <= self.tolerance for gap in gaps)

    def count(self, outcome: str) -> int:
        """Return how many trials have this verdict or this reason."""
        return sum(outcome in (trial.verdict, trial.reason) for trial in self.trials)

    def to_dict(self) -> dict[str, Any]:
        """Return the report in JSON's types."""
        keys = ("subject", "reference", "verdict", "tolerance", "disagreement", "violation")
        parts = ("reason", "message", "instance", "answer", "reference")
        return plain(
            {"format_version": FORMAT_VERSION}
            | {key: getattr(self, key) for key in keys}
            | {"instances": len(self.trials), "proven": self.proven}
            | {key: self.count(key) for key in ("failed", "inconclusive", "local", "better")}
            | {"failure": self.failure and {part: getattr(self.failure, part) for part in parts}}
            | {"saved": self.saved and str(self.saved), "notes": self.notes}
        )

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        outcomes = ("passed", "failed", "inconclusive")
        counts = ", ".join(f"{self.count(o)} {o}" for o in outcomes if self.count(o))
        lines = []
        if ahead := [-t.behind for t in self.trials if t.reason == "better" and t.behind]:
            lines.append(
                f"it beats our best on {_instances(len(ahead))}, by up to {100 * max(ahead):.3g}%, "
                "so ours is not the optimum there"
            )
        if self.failure:
            lines.append(repr(self.failure))
        elif self.disagreement is not None:
            if self.proven:
                rest = len(self.trials) - self.proven
                lines.append(
                    f"within {100 * self.tolerance:g}% of the global optimum on "
                    f"{_instances(self.proven)}" + f", and not proven so on {rest}" * (rest > 0)
                )
            lines.append(
                f"worst disagreement {self.disagreement:.2g}, tolerance {self.tolerance:g}"
            )
        if local := [trial for trial in self.trials if trial.reason == "local"]:
            lines.append(f"{len(local)} passed as local optima: stationary, but behind")
            lines += [f"the first: {local[0].message}"] * (not self.failure)
        doubts = [trial.message for trial in self.trials if trial.verdict == "inconclusive"]
        if doubts and not self.failure:
            lines.append(f"first inconclusive: {doubts[0]}")
        if self.saved:
            drawn = self.failure is not None and {"size", "seed"} <= self.failure.instance.keys()
            subject = f", subject={self.subject}" * drawn
            lines.append(f"to run it again: cvxcache.replay(solver, {str(self.saved)!r}{subject})")
        title = f"{self.subject}: {self.verdict} against {self.reference} (instances: {counts})"
        return "\n".join([title, *(indent(line, "  ") for line in (*lines, *self.notes))])


class CheckFailure(CvxcacheError, AssertionError):
    """A solver did not pass. The text is that of its `report`."""

    @property
    def report(self) -> Report:
        """The verdict in full."""
        report: Report = self.args[0]
        return report


def _instances(count: int) -> str:
    return f"{count} instance{'s' * (count != 1)}"


def _shown(values: Mapping[str, Any]) -> str:
    lines = []
    for name, value in values.items():
        if isinstance(value, np.ndarray | np.generic):
            text = np.array2string(
                np.asarray(value),
                separator=", ",
                threshold=60,
                max_line_width=90,
                prefix=f"{name} = ",
                formatter={"float_kind": "{:.8g}".format, "complex_kind": "{:.4g}".format},
            )
        else:
            text = repr(value)
            text = text if len(text) <= 400 else f"{text[:400]}..."
        if value is not None:
            lines.append(f"{name} = {text}")
    return "\n".join(lines)
