"""Print each problem's preset, solved by cvxcache and by its rivals, as a Markdown table.

The exit status is 1 if a feasible point passes a bound, and 0 whoever wins.
"""

import argparse
from collections.abc import Sequence

import cvxcache as cc
from benchmarks.rivals import buffer, cran, multihop, tiers
from benchmarks.rivals.contest import PACKAGES, default_method, measure
from benchmarks.rivals.table import HEADER, LEGEND, OURS, contradictions, row

RIVALS = tiers.RIVALS | buffer.RIVALS | multihop.RIVALS | cran.RIVALS


def main(arguments: Sequence[str] | None = None) -> int:
    """Print each row as it is measured."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.rivals", description=__doc__)
    parser.add_argument(
        "--only",
        action="append",
        choices=RIVALS,
        metavar="PROBLEM",
        help="one of %(choices)s; may be repeated",
    )
    parser.add_argument(
        "--time-limit",
        type=float,
        default=20.0,
        metavar="SECONDS",
        help="for each solver on each problem (default %(default)g)",
    )
    options = parser.parse_args(arguments)
    limit = options.time_limit
    if not 0 < limit <= 1e6:
        parser.error(f"--time-limit: give seconds above 0 and at most 1e6, got {limit:g}")
    print(LEGEND.format(limit=limit), HEADER, sep="\n\n", flush=True)
    faults: list[str] = []
    for name in dict.fromkeys(options.only or RIVALS):
        problem = cc.load(name)
        scores = {OURS: measure(name, default_method, "cvxcache.core.solve", limit)}
        print(row(problem, OURS, scores[OURS], scores[OURS]), flush=True)
        for rival, solver in RIVALS[name].items():
            scores[rival] = measure(name, solver, PACKAGES[rival], limit)
            print(row(problem, rival, scores[rival], scores[OURS]), flush=True)
        faults += contradictions(problem, scores)
    for fault in faults:
        print(f"\n{fault}")
    return int(bool(faults))


if __name__ == "__main__":
    try:
        raise SystemExit(main())
    except KeyboardInterrupt:
        raise SystemExit(130) from None
