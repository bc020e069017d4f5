# %% [markdown]
# # From envelopes to branch and bound: power control
#
# Links that share a band disturb each other. With gains $G_{kj}$ from transmitter $j$ to receiver
# $k$ and noise $\sigma^2$, we choose the powers $p$ for the greatest weighted sum of the rates
#
# $$
# \log \left( 1 + \frac{G_{kk} p_k}{I_k} \right) = \log (I_k + G_{kk} p_k) - \log I_k, \qquad
# I_k = \sigma^2 + \sum_{j \ne k} G_{kj} p_j.
# $$
#
# The first logarithm is concave, which suits a maximum. The second has the wrong sign. A descent
# replaces it by a tangent and ends at a local optimum, of which there may be several.

# %%
import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import cvxcache as cc


def sum_rate(gain, noise, low, high, weights=1):
    """Return the problem with the powers between `low` and `high`."""
    p = cp.Variable(len(gain), name="power", bounds=[low, high])
    direct = np.diag(gain)
    sinr = cp.multiply(direct, p) / (noise + (gain - np.diag(direct)) @ p)
    return cp.Problem(cp.Maximize(cp.sum(cp.multiply(weights, cp.log(1 + sinr))) / np.log(2)))


gain, noise = 1e-10 * np.array([[4, 0.8], [0.6, 6]]), 1e-11
whole = np.zeros(2), np.ones(2)
typed = sum_rate(gain, noise, *whole)
for start in ([0.9, 0.01], [0.01, 0.9], [0.9, 0.9]):
    result = cc.solve(typed, "sca", start={"power": start})
    print(
        f"from {start}: {result.objective:.4f} bit/s/Hz at {result.variables['power'].round(3)} W"
    )

# %% [markdown]
# ## An envelope
#
# A tangent to $-\log I$ lies below it, so it promises a rate that can be had. For a *bound* we need
# something above it. On an interval, the lowest concave function above a convex one is its chord,
# or *secant*. On a narrow interval, the error shrinks with the square of the width.

# %%
fig, axes = plt.subplots(1, 3, figsize=(10, 3.3), sharey=True, layout="constrained")
interference = np.linspace(1, 9, 200)
for ax, pieces in zip(axes, (1, 2, 4), strict=True):
    ends = np.linspace(1, 9, pieces + 1)
    error = np.interp(interference, ends, -np.log(ends)) + np.log(interference)
    ax.plot(interference, -np.log(interference), label=r"$-\log I$")
    ax.plot(ends, -np.log(ends), "o--", label="secants")
    ax.set(title=f"greatest error {error.max():.2f}", xlabel=r"$I / \sigma^2$")
axes[0].legend()
plt.show()

# %% [markdown]
# A product $t = ab$ has an envelope too, McCormick's. If $a \ge a_0$ and $b \le b_1$, then
# $(a - a_0)(b_1 - b) \ge 0$. Multiply that out and write $t$ for $ab$, and it is linear. Each
# corner of the box gives one such plane. A ratio $t = a / b$ is the product $a = tb$.
#
# `cc.relax` applies these rules to each term. They need a finite range for every argument, which it
# infers from the constraints.

# %%
relaxation = cc.relax(typed, tighten=False)
print(relaxation.explain())
print(relaxation.solve())

# %% [markdown]
# ## Branch and bound
#
# Keep a list of boxes, each with its bound, and the best point so far: the *incumbent*. Split the
# box that has the highest bound. A box whose bound is below the incumbent cannot hold the optimum,
# and is never split again. At every moment the optimum lies between the incumbent and the highest
# bound, so stopping early still proves something.


# %%
def bounded(low, high):
    """Return a box with its bound, and the objective of a point in it."""
    found = cc.relax(sum_rate(gain, noise, low, high), tighten=False).solve(descend=False)
    return {"low": low, "high": high, "bound": found.bound, "point": found.objective}


boxes = [bounded(*whole)]
incumbent = boxes[0]["point"]
history = [(incumbent, boxes[0]["bound"])]
while history[-1][1] > (1 + 1e-4) * incumbent:
    box = boxes.pop(np.argmax([box["bound"] for box in boxes]))
    low, high = box["low"], box["high"]
    cut = np.arange(2) == np.argmax(high - low)
    middle = (low + high) / 2
    boxes += [bounded(low, np.where(cut, middle, high)), bounded(np.where(cut, middle, low), high)]
    incumbent = max(incumbent, *(box["point"] for box in boxes))
    history.append((incumbent, max(box["bound"] for box in boxes)))

p = np.array(np.meshgrid(*[np.linspace(0, 1, 100)] * 2))
heard = noise + np.tensordot(gain, p, 1)
rates = np.log2(heard / (heard - np.diag(gain)[:, None, None] * p))
fig, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
lines = left.contour(*p, rates.sum(axis=0), 14)
left.clabel(lines, fontsize=7)
for box in boxes:
    left.add_patch(plt.Rectangle(box["low"], *(box["high"] - box["low"]), fill=False, color="C3"))
left.set(title="The sum rate, and the last boxes", xlabel="$p_1$ (W)", ylabel="$p_2$ (W)")
right.plot(history, "o-", label=["incumbent", "highest bound"])
right.set(xlabel="splits", ylabel="sum rate (bit/s/Hz)")
right.locator_params(axis="x", integer=True)
right.legend()
plt.show()

# %% [markdown]
# The boxes are small only where the answer was in doubt. Their number can still grow exponentially
# with the number of links, so this gives ground truth on small problems, and is no method for
# large ones.
#
# The method `global` leaves the branching to the solver SCIP, which does it far better. Here are
# the four links of Qian, Zhang and Huang, "MAPEL", on which one descent falls well short.

# %%
four = np.array(
    [
        [0.4310, 0.0002, 0.0129, 0.0011],
        [0.0002, 0.3018, 0.0005, 0.0031],
        [0.2605, 0.0008, 0.4266, 0.0099],
        [0.0039, 0.0054, 0.1007, 0.0634],
    ]
)
most = np.array([0.7, 0.8, 0.9, 1.0]) * 1e-3
mapel = sum_rate(four, 1e-7, 0 * most, most, np.array([1, 1, 2, 2]) / 6)
local, proven = cc.solve(mapel, "sca"), cc.solve(mapel, "global")
print(f"one descent {local.objective:.5f}, optimum {proven.objective:.5f}, gap {proven.gap:.0e}")

# %% [markdown]
# ## Exercise 1
#
# Return the greatest `t` that McCormick's envelope allows for the product of `point[0]` and
# `point[1]`, on the box from `low` to `high`. The checker knows no formula: it finds the highest
# mixture of the box's corners that averages to the point. The attempt below uses one plane only.


# %%
def ceiling(point, low, high):
    return low[0] * point[1] + high[1] * point[0] - low[0] * high[1]


# %%
def draw_box(rng, size):
    low, point, high = np.sort(rng.normal(size=(3, 2)), axis=0).round(2)
    return {"point": point, "low": low - 0.1, "high": high + 0.1}


def mixture(case, solver="HIGHS"):
    ends = np.array([case["low"], case["high"]])
    corners, shares = ends[[[0, 0], [0, 1], [1, 0], [1, 1]], [0, 1]], cp.Variable(4, nonneg=True)
    rules = [cp.sum(shares) == 1, shares @ corners == case["point"]]
    return {"t": cp.Problem(cp.Maximize(shares @ corners.prod(axis=1)), rules).solve(solver=solver)}


envelope = cc.Comparison(
    name="envelope",
    sense="max",
    draw=draw_box,
    reference=mixture,
    objective=lambda case, point: 10 + float(point["t"]),
    violation=lambda case, point: max(float(point["t"]) - mixture(case)["t"], 0),
)
verdict = cc.check_solver(ceiling, envelope, instances=12, size=1, save=None, raises=False)
print("Exercise 1:", "passed" if verdict else "not passed yet", f"\n{verdict}")

# %% [markdown]
# ## Exercise 2
#
# Write a fast solver for two links of equal weight, each with at most `most` watts. The checker
# proves the optimum of each problem that it draws. The attempt below always sends at full power.
# Look at where the optima of the contour plot lie: a few evaluations of the sum rate are enough.


# %%
def powers(gain, noise, most):
    return np.full(2, most)


# %%
def draw(rng, size):
    data = {
        "gain": 1e-11 * rng.exponential(size=(2, 2)) * (1 + 9 * np.eye(2)),
        "noise": 1e-12,
        "most": 0.2 * size,
    }
    return sum_rate(data["gain"], data["noise"], 0, data["most"]), data


verdict = cc.check_solver(
    powers, draw, instances=8, size=5, tolerance=1e-4, save=None, raises=False
)
print("Exercise 2:", "passed" if verdict else "not passed yet", f"\n{verdict}")
