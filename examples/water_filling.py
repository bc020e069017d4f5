"""Find and mend a subtly wrong water-filling solver.

The task: maximise Σ gain·x / (slope·x + offset) - cost·x over 0 ≤ x ≤ 1 with Σx = total.
The KKT conditions give each share as a function of one water level, which bisection finds.
"""

from tempfile import TemporaryDirectory

import numpy as np

import cvxcache as cc

SUBPROBLEM = "multitier/water-filling"


def bisect(gain, slope, offset, cost, total):
    """Return the shares just below and just above the level at which they sum to `total`."""

    def shares(level):
        price = level + cost
        root = np.sqrt(gain * offset / np.where(price > 0, price, 1))
        return np.where(price > 0, np.clip((root - offset) / slope, 0, 1), 1.0)

    low, high = -cost.max() - 1, np.max(gain / offset - cost) + 1
    for _ in range(100):
        level = (low + high) / 2
        low, high = (level, high) if shares(level).sum() >= total else (low, level)
    return shares(low), shares(high)


def first_try(gain, slope, offset, cost, total):
    """Take the two sides of the level as equal, and rescale what little is left over."""
    over, _ = bisect(gain, slope, offset, cost, total)
    return over * total / (over.sum() or 1)


def mended(gain, slope, offset, cost, total):
    """A file with no gain jumps from 1 to 0 at one level. Only such files share what is left."""
    over, under = bisect(gain, slope, offset, cost, total)
    jump = over.sum() - under.sum()
    return under + (over - under) * (total - under.sum()) / (jump or 1)


# On a textbook case, with Zipf popularity, nothing looks wrong.
zipf = 1 / np.arange(1, 51) ** 0.8
usual = {"gain": zipf, "slope": 0.4, "offset": 0.6, "cost": np.zeros(50), "total": 10}
assert np.allclose(first_try(**usual), mended(**usual))

with TemporaryDirectory() as folder:
    # The checker also draws files that nobody requests, and shrinks the failure that it meets.
    report = cc.check_solver(first_try, SUBPROBLEM, save=folder, raises=False)
    print(report, end="\n\n")
    assert report.verdict == "failed"
    assert 0 in report.failure.instance["gain"]

    # The saved case tests the repair at once.
    print(cc.replay(mended, report.saved), end="\n\n")

# In a pytest file, this one line is the test: it raises unless the solver passes.
print(cc.check_solver(mended, SUBPROBLEM))
