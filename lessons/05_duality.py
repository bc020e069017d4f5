# %% [markdown]
# # Duality as a certificate
#
# SCA stops at a stationary point, and cannot tell whether a better one lies elsewhere. A bound on
# the optimum can. This lesson finds a stationary point that is not optimal, and then proves that
# another point is optimal to within a small margin.
#
# ## Two summits
#
# Take two tiers, two files and one slot in each cache. A placement is then two numbers: each tier's
# chance of storing the first file. A file that the tiers store with probabilities $t = (t_1, t_2)$
# succeeds with probability
#
# $$
# v(t) = \sum_m \frac{w_m t_m}{\theta_m \, w \cdot t + c_m},
# $$
#
# where $w$ holds the tiers' shares of the users. The objective is $\sum_n a_n v(t_n)$.

# %%
import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import minimize

import cvxcache as cc
from cvxcache.blocks import zipf

tiers = {"density": [1e-6, 1.2e-5], "power": [16, 1], "sir_threshold": [0.3, 3]}
problem = cc.MultiTier(popularity=[0.55, 0.45], cache=[1, 1], path_loss_exponent=4, **tiers)
a, K = problem.popularity, problem.cache

# With a path-loss exponent of 4, the coefficients are elementary.
strength, root = problem.density * np.sqrt(problem.power), np.sqrt(problem.sir_threshold)
w, theta, c = strength / strength.sum(), 1 - root * np.arctan(1 / root), np.pi / 2 * root


def v(t):
    return np.sum(w * t / (theta * (t @ w)[..., None] + c), axis=-1)


local, best = cc.solve(problem, "bsum"), cc.solve(problem, "best")
square = np.stack(np.meshgrid(*[np.linspace(0, 1, 101)] * 2), axis=-1)
fig, ax = plt.subplots(figsize=(6.5, 5), layout="constrained")
heights = ax.contourf(*square.T, (a[0] * v(square) + a[1] * v(1 - square)).T, levels=30)
fig.colorbar(heights, label="success probability")
for result, marker in ((local, "s"), (best, "o")):
    label = f"{result.method}: {result.objective:.4f}"
    ax.plot(*result.variables["placement"][:, 0], marker, c="C3", ms=9, clip_on=False, label=label)
ax.set(xlabel="tier 1 stores file 1", ylabel="tier 2 stores file 1")
fig.legend(loc="outside upper center", ncols=2)
plt.show()

# %% [markdown]
# From the uniform placement, `bsum` climbs to the lower summit. Its status is `converged` and its
# `stationarity` is 0. That is the Frank-Wolfe gap, the most that a feasible move gains to first
# order, so this is a KKT point. Nothing that it can see from there says that it is behind.

# %%
print(local.status)
print(cc.check(problem, local, best=best, tolerance=1e-4))

# %% [markdown]
# ## Any prices give a bound
#
# Drop the capacities $\sum_n t_n = K$, and charge a price $\nu_m$ for space in tier $m$. On a
# feasible placement the charge $\nu \cdot (\sum_n t_n - K)$ is 0. So for any prices, and with no
# need of concavity,
#
# $$
# \text{optimum} \le g(\nu) = \nu \cdot K + \sum_n \max_{0 \le t \le 1} \{a_n v(t) - \nu \cdot t\}.
# $$
#
# This is *weak duality*. The files have come apart, so the work grows only in proportion to their
# number. But each inner maximum must be global, or $g$ is no bound. Two facts make it so:
#
# 1. Where $w \cdot t$ is fixed, $v$ is linear. So the maximum lies on an edge of the square.
# 2. A grid along an edge can miss the maximum, but by no more than half its spacing times the
#    steepest slope. Differentiating $v$, and using $s / (s + c)^2 \le 1 / (4c)$, gives
#    $\lvert \partial v / \partial t_m \rvert \le w_m \max \{ 1 / c_m,\ \sum_l 1 / (4 c_l) \}$.

# %%
along = np.linspace(0, 1, 2001)
sides = np.concatenate([np.column_stack([along, np.full_like(along, end)]) for end in (0, 1)])
edges = np.concatenate([sides, sides[:, ::-1]])
success = a[:, None] * v(edges)
steepest = w * np.maximum(1 / c, np.sum(1 / (4 * c)))


def dual(prices):
    margin = along[1] / 2 * np.max(a[:, None] * steepest + np.abs(prices), axis=1)
    return prices @ K + np.sum(np.max(success - edges @ prices, axis=1) + margin)


for guess in ([0, 0], [0.2, 0.2], [0.07, 0.1]):
    print(f"the prices {guess} prove that the optimum is at most {dual(np.array(guess)):.4f}")

# %% [markdown]
# ## The best prices
#
# The function $g$ is a maximum of functions that are affine in $\nu$, so it is convex, whatever the
# problem was. Minimise it by any method. A poor search weakens the bound, and never makes it false.

# %%
found = minimize(dual, [0.1, 0.1], method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-9})
print(f"this bound    {found.fun:.6f} at the prices {found.x.round(4)}")
print(f"the toolkit's {best.bound:.6f} at the prices {np.round(best.metrics['cache_prices'], 4)}")
for result in (local, best):
    print(f"{result.method} is within {found.fun / result.objective - 1:.2%} of the optimum")

prices = found.x[0] + np.linspace(-0.02, 0.02, 81)
fig, ax = plt.subplots(figsize=(7, 3.8), layout="constrained")
ax.plot(prices, [dual(np.array([price, found.x[1]])) for price in prices], "k", label=r"$g(\nu)$")
ax.axhline(best.objective, color="C0", label="best")
ax.axhline(local.objective, color="C1", label="bsum")
ax.set(xlabel=r"price $\nu_1$, with $\nu_2$ at its best", ylabel="success probability")
ax.legend()
plt.show()

# %% [markdown]
# The curve comes down to the higher summit, but for our grid's margin. The prices are a
# *certificate*: anyone can evaluate $g$ there, and need not trust the search that found them. They
# need not be unique. Tier 2 stores whole files at the optimum, and a range of prices keeps it so.
#
# A small gap proves that a point is good. A large one does not prove that it is bad, because the
# least $g$ may itself lie above the optimum. That *duality gap* is 0 here, and need not be in a
# problem that is not convex. What convicts `bsum` is the better point.
#
# ## Exercise 1
#
# Here are the same tiers with eight files, and caches of 3 and 2. Find a start from which `bsum`
# comes within 0.01% of our best. It must be feasible: a row for each tier, which sums to that
# tier's cache. The attempt below is the uniform start. Which tier held the popular file on the
# higher summit?

# %%
start = np.array([[3 / 8] * 8, [2 / 8] * 8])

# %%
larger = cc.MultiTier(popularity=zipf(0.3, 8), cache=[3, 2], path_loss_exponent=4, **tiers)
verdict = cc.check(larger, cc.solve(larger, "bsum", start={"placement": start}), tolerance=1e-4)
print("Exercise 1:", "passed" if verdict else "not passed yet", f"\n{verdict}")

# %% [markdown]
# ## Exercise 2
#
# One cache of size `room` holds whole files of different `sizes`, and the aim is the most
# popularity. That is a knapsack problem. At a price $\nu \ge 0$ for each unit of space, its dual is
#
# $$
# g(\nu) = \nu \cdot \text{room} + \sum_n \max \{ 0,\ a_n - \nu \cdot \text{size}_n \}.
# $$
#
# Return the price that gives the tightest bound. Look at the slope of $g$, and where it changes
# sign. The attempt below proves only that the hit ratio is at most 1.


# %%
def best_price(popularity, sizes, room):
    return 0.0


# %%
def draw(rng, size):
    sizes = rng.integers(1, 6, size)
    room = rng.integers(1, sizes.sum() + 2)
    return {"popularity": rng.dirichlet(np.ones(size)), "sizes": sizes, "room": room}


def knapsack_dual(case, price):
    return price * case["room"] + cp.sum(cp.pos(case["popularity"] - price * case["sizes"]))


def reference(case, solver):
    price = cp.Variable(nonneg=True)
    cp.Problem(cp.Minimize(knapsack_dual(case, price))).solve(solver=solver)
    return {"price": price.value}


knapsack = cc.Comparison(
    name="knapsack dual",
    sense="min",
    draw=draw,
    reference=reference,
    objective=lambda case, point: knapsack_dual(case, point["price"]).value,
    violation=lambda case, point: -point["price"],
)
verdict = cc.check_solver(best_price, knapsack, instances=30, save=None, raises=False)
print("Exercise 2:", "passed" if verdict else "not passed yet", f"\n{verdict}")
