"""False alarms: every closed form, checked as a user's solver on 1,000 instances.

Give names of problems or subproblems to run only those.
"""

import sys
from collections.abc import Iterator, Sequence

from benchmarks.harness import Target, report
from cvxcache.checking.solution import FEASIBILITY
from cvxcache.checking.solver import report_of
from cvxcache.checking.subjects import subject_of
from cvxcache.checking.subjects.base import SIZE
from cvxcache.checking.validation import chosen

INSTANCES = 1000


def targets(names: Sequence[str] = ()) -> Iterator[Target]:
    for comparison in chosen(names):
        if (solver := comparison.closed_form) is None:
            continue
        # `check_solver` runs just this, but stops at the first alarm instead of counting them.
        subject = subject_of(comparison, None, FEASIBILITY)
        trials = [subject.run(solver, case) for _, case in subject.drawn(INSTANCES, SIZE, seed=2)]
        found = report_of(subject, trials, None)
        yield Target(
            f"{comparison.name}, false alarms in {INSTANCES:,} instances",
            found.count("failed"),
            most=0,
            detail=f"{found.count('inconclusive')} inconclusive, "
            f"worst disagreement {found.disagreement or 0:.1e}",
        )


if __name__ == "__main__":
    raise SystemExit(report(targets(sys.argv[1:])))
