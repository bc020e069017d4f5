# %% [markdown]
# # Successive convex approximation
#
# Most designs here maximise a function $f$ that is not concave. Successive convex approximation
# (SCA) replaces it by a concave *surrogate* $g(\cdot \mid y)$, built at the current point $y$,
# moves to the surrogate's maximum, and repeats. A good surrogate has three properties:
#
# | Property | Statement | What it gives |
# |---|---|---|
# | tightness | $g(y \mid y) = f(y)$ | with the next row, $f$ never falls |
# | side | $g(x \mid y) \le f(x)$ for every feasible $x$ | a full step is safe |
# | gradient | $\nabla g(y \mid y) = \nabla f(y)$ | a fixed point is a KKT point of $f$ |
#
# If $x$ maximises the surrogate, then $f(x) \ge g(x \mid y) \ge g(y \mid y) = f(y)$. SCA with the
# first two properties is called minorisation-maximisation, or MM.
#
# ## One variable
#
# A station sends with power $p$. Its own user gains, a neighbour's user suffers interference, and
# power has a cost:
#
# $$
# f(p) = \underbrace{\log(1 + 3p) - 0.12\,p}_{\text{concave}}
#      + \underbrace{\log \left( 1 + \frac{10}{1 + 6p} \right)}_{\text{convex}},
#      \qquad 0 \le p \le 8.
# $$
#
# A convex function lies above its tangents. So keep the concave part, and replace the convex part
# by its tangent.

# %%
import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import cvxcache as cc
from cvxcache.blocks import tangent


def neighbour(p):
    return np.log1p(10 / (1 + 6 * p))


def utility(x):
    return np.log1p(3 * x["p"]) - 0.12 * x["p"] + neighbour(x["p"])


def surrogate(v, at):
    p, p0 = v["p"], at["p"]
    slope = 6 / (11 + 6 * p0) - 6 / (1 + 6 * p0)
    return cp.log1p(3 * p) - 0.12 * p + tangent(p, p0, neighbour(p0), slope)


limits = {"nonnegative": lambda v: v["p"] >= 0, "power": lambda v: v["p"] <= 8}
statement = {"sense": "max", "objective": utility, "constraints": limits, "start": {"p": 1.0}}
problem = cc.define("link", surrogate=surrogate, **statement)

# %% [markdown]
# `cc.subproblem` returns the convex problem at a point. Here are four steps, taken by hand. Each
# surrogate touches the objective, stays below it, and peaks at the next point.

# %%
grid, p = np.linspace(0, 8, 400), 1.0
fig, axes = plt.subplots(2, 2, figsize=(9, 6), sharex=True, sharey=True, layout="constrained")
for k, ax in enumerate(axes.flat, 1):
    step = cc.subproblem(problem, at={"p": p}).solve()
    following = float(step.point["p"])
    ax.plot(grid, utility({"p": grid}), "k", label="objective")
    curve = surrogate({"p": cp.Constant(grid)}, {"p": np.full_like(grid, p)})
    ax.plot(grid, curve.value, label="surrogate")
    ax.plot(p, utility({"p": p}), "ko", label="current point")
    ax.plot([following] * 2, [step.objective, utility({"p": following})], "C1.:", label="next")
    ax.set(title=f"Step {k}: from {p:.2f} to {following:.2f}", ylim=(2.1, 2.5))
    p = following
axes[0, 0].legend(loc="lower right")
fig.supxlabel("power $p$")
plt.show()

# %% [markdown]
# `cc.solve` runs that loop to its end. SCA is a local method: from the other side of the valley it
# climbs to $p = 0$, which is stationary and worse.

# %%
for start in (1.0, 0.1):
    result = cc.solve(problem, start={"p": start})
    end = result.variables["p"]
    print(f"from {start}: p = {end:.3f}, f = {result.objective:.5f}, {result.iterations} steps")

# %% [markdown]
# ## Auditing a surrogate
#
# It is tempting to hold the interference fixed, and so to drop the tangent's slope. That surrogate
# is still tight, and its subproblem still solves. `cc.audit` tests the three properties at random
# points, and finds that it has only the first.


# %%
def frozen(v, at):
    return cp.log1p(3 * v["p"]) - 0.12 * v["p"] + neighbour(at["p"])


print(cc.audit(problem))
print(cc.audit(cc.define("link", surrogate=frozen, **statement)))

# %% [markdown]
# ## Many variables
#
# The `multitier` problem splits in the same way. In one tier's placement, that tier's own success
# is concave and the other tiers' is convex. Their tangent is the linear cost in lesson 1's second
# exercise, so each step is a water-filling. `bsum` moves one tier at a time, and never falls: MM
# by blocks is known as block successive upper-bound minimisation, or BSUM.
# `parallel-sca` moves all tiers at once. Its surrogate is then no bound, so it shortens its steps.

# %%
network = cc.load("multitier")
bound = cc.solve(network).bound
fig, ax = plt.subplots(figsize=(7, 3.8), layout="constrained")
for method in ("bsum", "parallel-sca"):
    history = np.array(cc.solve(network, method, max_iterations=30).history)
    ax.semilogy(bound - history, ".-", label=method)
ax.set(xlabel="iteration", ylabel="distance below a bound on the optimum")
ax.legend()
plt.show()

# %% [markdown]
# Both level off short of the bound, at different heights. Lesson 5 shows where it comes from.

# %% [markdown]
# ## Exercise 1
#
# Three links interfere. With $G_{ij}$ the gain from transmitter $j$ to receiver $i$, let
# $s = 1 + Gp$ be all that each receiver hears, and $u_i = s_i - G_{ii} p_i$ the unwanted part.
# The sum rate is $\sum_i \log s_i - \sum_i \log u_i$. Write a concave lower bound that passes the
# audit. The attempt below holds $u$ fixed.

# %%
gains = np.array([[9.0, 2.0, 1.0], [3.0, 6.0, 2.0], [1.0, 4.0, 8.0]])
cross = gains - np.diag(np.diag(gains))


def sum_rate(p):
    return np.sum(np.log1p(gains @ p) - np.log1p(cross @ p))


# %%
def rate_bound(p, p0, gains, cross):
    return cp.sum(cp.log1p(gains @ p)) - np.sum(np.log1p(cross @ p0))


# %%
links = cc.define(
    "links",
    sense="max",
    objective=lambda x: sum_rate(x["p"]),
    surrogate=lambda v, at: rate_bound(v["p"], at["p"], gains, cross),
    constraints=limits,
    start={"p": np.ones(3)},
)
verdict = cc.audit(links)
print("Exercise 1:", "passed" if verdict else "not passed yet", f"\n{verdict}")

# %% [markdown]
# ## Exercise 2
#
# Energy efficiency is a ratio: the rate $A(p) = \log(1 + 3p)$ over the power drawn,
# $B(p) = 1 + 2p$. For any number $y$, expanding $(\sqrt{A} - yB)^2 \ge 0$ gives
#
# $$
# \frac{A}{B} \ge 2y\sqrt{A} - y^2 B.
# $$
#
# Choose $y$ so that the bound is tight at `p0`. The attempt below holds the divisor fixed.


# %%
def efficiency_bound(p, p0):
    return cp.log1p(3 * p) / (1 + 2 * p0)


# %%
efficiency = cc.define(
    "efficiency",
    sense="max",
    objective=lambda x: np.log1p(3 * x["p"]) / (1 + 2 * x["p"]),
    surrogate=lambda v, at: efficiency_bound(v["p"], at["p"]),
    constraints={"least": lambda v: v["p"] >= 0.05, "power": limits["power"]},
    start={"p": 2.0},
)
verdict = cc.audit(efficiency)
print("Exercise 2:", "passed" if verdict else "not passed yet", f"\n{verdict}")
