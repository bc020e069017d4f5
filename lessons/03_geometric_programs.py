# %% [markdown]
# # From GP to CGP, and robustness
#
# A *monomial* in positive variables is $k\,x_1^{b_1} \cdots x_n^{b_n}$, with $k > 0$ and any real
# exponents. A *posynomial* is a sum of monomials. In the variables $\log x$, the logarithm of a
# monomial is affine and that of a posynomial is convex. So a *geometric program* (GP), which
# minimises a posynomial subject to constraints "posynomial $\le$ monomial", is convex in disguise.
#
# ## A geometric program
#
# In lesson 1, a request for file $n$ succeeds with probability $x_n / (\theta x_n + c)$. If a user
# tries again until it succeeds, each time with fresh luck, the mean number of tries is the
# posynomial $\sum_n a_n (\theta + c / x_n)$. Where no share reaches 1, the KKT conditions make
# $x_n$ proportional to $\sqrt{a_n}$.

# %%
import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import cvxcache as cc
from cvxcache.blocks import monomial_bound, water_fill, zipf

a, K, theta, c = zipf(0.8, 6), 2, 0.6, 0.5
x = cp.Variable(a.size, pos=True)
placements = [x <= 1, cp.sum(x) <= K]
tries = cp.sum(cp.multiply(a, theta + c / x))
cp.Problem(cp.Minimize(tries), placements).solve(gp=True)
fewest_tries = x.value
print("the GP:          ", fewest_tries.round(4))
print("square-root rule:", (K * np.sqrt(a) / np.sqrt(a).sum()).round(4))

# %% [markdown]
# ## A posynomial on the wrong side
#
# Now maximise the chance that the first try succeeds. With a variable $d_n \ge \theta x_n + c$ for
# each divisor, that is the posynomial $\sum_n a_n x_n / d_n$. A GP cannot maximise a posynomial.
# A problem that has one on the wrong side is a *complementary* GP (CGP).
#
# The remedy is SCA. For weights $w_i$ that sum to 1, the inequality of arithmetic and geometric
# means puts a monomial below any sum of positive terms:
#
# $$
# \sum_i z_i \ge \prod_i \left( \frac{z_i}{w_i} \right)^{w_i}.
# $$
#
# The two sides touch where each $w_i$ is its term's share of the sum. This is *condensation*. On
# logarithmic axes it is lesson 2's tangent below a convex curve.

# %%
z = np.geomspace(0.02, 50, 200)
fig, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
for ax in (left, right):
    ax.plot(z, 1 + z, "k", label="$1 + z$")
    for z0 in (0.2, 1, 4):
        w = z0 / (1 + z0)
        (line,) = ax.plot(z, (1 - w) ** (w - 1) * (z / w) ** w, label=f"condensed at {z0}")
        ax.plot(z0, 1 + z0, "o", color=line.get_color())
left.set(xlim=(0, 6), ylim=(0, 7), xlabel="$z$", title="Linear axes")
right.set(xscale="log", yscale="log", ylim=(0.5, 50), xlabel="$z$", title="Logarithmic axes")
left.legend()
plt.show()

# %% [markdown]
# Each iteration condenses at the current placement and solves a GP. This problem is also that of
# lesson 1, so water-filling tells us where the iterations should end.


# %%
def terms(placement):
    return a * placement / (theta * placement + c)


d = cp.Variable(a.size, pos=True)
path = [np.full(a.size, K / a.size)]
for _ in range(15):
    bound = monomial_bound(cp.multiply(a, x / d), terms(path[-1]))
    cp.Problem(cp.Maximize(bound), [theta * x + c <= d, *placements]).solve(gp=True)
    path.append(x.value)
optimum = water_fill(a, theta, c, 0, K)

fig, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
left.semilogy([terms(optimum).sum() - terms(point).sum() for point in path], "o-")
left.set(xlabel="iteration", ylabel="distance below the optimum", xticks=range(0, 16, 5))
files = np.arange(1, a.size + 1)
right.bar(files, optimum, color="silver", label="water-filling")
right.plot(files, path[-1], "o", label="CGP: most first tries succeed")
right.plot(files, fewest_tries, "s", label="GP: fewest tries")
right.set(xlabel="file", ylabel="share $x_n$")
right.legend()
plt.show()

# %% [markdown]
# A small term has a small exponent, so a small share moves slowly, and none ever reaches 0. That
# makes CGP slow near the end. Its merit is that it needs no concavity.
#
# ## Robustness
#
# Popularity is estimated. Suppose that we know only $l \le a \le u$ and $\sum_n a_n = 1$, and want
# the placement whose worst case is best. With $v_n$ the success probability of file $n$, the worst
# case is a linear program in $a$. Its dual turns the inner minimum into a maximum:
#
# $$
# \min_a \sum_n a_n v_n = \max_{\lambda, \mu \ge 0,\ r} \left\{ r + \sum_n (l_n \lambda_n -
# u_n \mu_n) \;:\; r + \lambda_n - \mu_n \le v_n \right\}.
# $$
#
# Now there is one maximisation, over the placement and the multipliers together. Write the free
# variable $r$ as a difference of two positive ones, and move each negative term to the other side.
# Every constraint then compares two posynomials, which is a CGP. This is the method `cgp`, from Ye,
# Cui, Yang and Wang, "Optimal Caching Designs for Perfect, Imperfect and Unknown File Popularity
# Distributions in Large-Scale Multi-Tier Wireless Networks".

# %%
network = {
    "popularity": zipf(0.6, 12),
    "density": [1e-6, 2e-5],
    "power": [40, 1],
    "sir_threshold": [0.3, 0.1],
    "cache": [4, 2],
    "path_loss_exponent": 4,
}
uncertain = cc.Robust(**network, relative=0.5)
designs = {
    method: cc.solve(uncertain, method, max_iterations=20) for method in ("nominal", "cgp", "best")
}
for method, result in designs.items():
    print(f"{method:8} worst case {result.objective:.4f}", end=", ")
    print(f"and {result.metrics['nominal_success']:.4f} if the estimate is right")

# %% [markdown]
# `nominal` trusts the estimate, and `best` solves the robust problem by a faster method. The robust
# design gives up some success when the estimate is right, and loses less when it is wrong. It does
# so by serving the files more evenly, which leaves the adversary less to exploit.

# %%
errors = np.linspace(0, 0.8, 17)
models = [cc.Robust(**network, relative=error) for error in errors]
one_file = [cc.MultiTier(**network | {"popularity": only}) for only in np.eye(12)]
fig, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
for method, label in (("nominal", "trusts the estimate"), ("best", "allows for an error of 0.5")):
    point = designs[method].variables
    left.plot(errors, [model.objective(point) for model in models], label=label)
    right.plot(range(1, 13), [model.objective(point) for model in one_file], "o-")
left.set(xlabel="relative error of the estimate", ylabel="worst-case success probability")
right.set(xlabel="file", ylabel="success probability $v_n$")
left.legend()
plt.show()

# %% [markdown]
# ## Exercise 1
#
# Condense $z_1 + z_2 + z_3$ at the point `z0` yourself, as a product of powers. The attempt below
# uses equal weights. That is a true bound, but it touches only where the terms are equal.


# %%
def condense(z, z0):
    return 3 * (z[0] * z[1] * z[2]) ** (1 / 3)


# %%
longest = cc.define(
    "sum",
    sense="max",
    objective=lambda x: x["z"].sum(),
    surrogate=lambda v, at: condense(v["z"], at["z"]),
    constraints={"ball": lambda v: cp.sum(v["z"] ** 2) <= 1},
    start={"z": [0.1, 0.3, 0.6]},
    gp=True,
)
verdict = cc.audit(longest, iterates=2)
print("Exercise 1:", "passed" if verdict else "not passed yet", f"\n{verdict}")

# %% [markdown]
# ## Exercise 2
#
# Play the adversary. Given each file's success probability in `values`, return the popularity
# between `lower` and `upper` that sums to 1 and makes the mean success least. One sort is enough.
# The attempt below is feasible, but takes no notice of the values.


# %%
def worst_popularity(values, lower, upper):
    return lower + np.interp(1, [lower.sum(), upper.sum()], [0, 1]) * (upper - lower)


# %%
verdict = cc.check_solver(
    worst_popularity, "robust/worst-case", instances=40, save=None, raises=False
)
print("Exercise 2:", "passed" if verdict else "not passed yet", f"\n{verdict}")
