# %% [markdown]
# # Water-filling from the KKT conditions
#
# A station has room for $K$ files, and stores file $n$ with probability $x_n$. In one tier of
# randomly placed stations, a request for that file succeeds with probability
# $x_n / (\theta x_n + c)$, where $\theta$ and $c$ follow from the path loss and the SIR threshold.
# With popularity $a_n$, the best placement solves
#
# $$
# \text{maximise} \quad \sum_n \frac{a_n x_n}{\theta x_n + c}
# \quad \text{subject to} \quad 0 \le x_n \le 1, \quad \sum_n x_n = K.
# $$
#
# Each term is concave, so this is a convex problem. You will solve it with CVXPY, then by hand,
# and hold one answer against the other.

# %%
import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import brentq

import cvxcache as cc
from cvxcache.blocks import zipf

a, K = zipf(1.1, 10), 3
theta, c = 0.6, 0.5  # a path-loss exponent of 4, and a threshold of -10 dB

# %% [markdown]
# ## With CVXPY
#
# CVXPY cannot tell that a ratio of two affine functions is concave. Dividing out shows it:
#
# $$
# \frac{x}{\theta x + c} = \frac{1}{\theta} \left( 1 - \frac{c}{\theta x + c} \right).
# $$

# %%
x = cp.Variable(a.size)
capacity = cp.sum(x) == K
success = a @ (1 - c * cp.inv_pos(theta * x + c)) / theta
cp.Problem(cp.Maximize(success), [x >= 0, x <= 1, capacity]).solve()
print(f"success probability {success.value:.8f}, multiplier {capacity.dual_value:.5f}")

# %% [markdown]
# ## By hand
#
# Only the capacity ties the files together. Charge a price $\nu$ for cache space, and each file
# maximises its own term less $\nu x_n$. The KKT conditions compare the price with the marginal gain
# $a_n c / (\theta x_n + c)^2$, which falls as $x_n$ grows:
#
# | The marginal gain | The file has |
# |---|---|
# | is below $\nu$ even at 0 | $x_n = 0$ |
# | is above $\nu$ even at 1 | $x_n = 1$ |
# | crosses $\nu$ | $x_n$ at the crossing |
#
# One formula covers the three cases:
#
# $$
# x_n(\nu) = \operatorname{clip} \left( \frac{\sqrt{a_n c / \nu} - c}{\theta},\ 0,\ 1 \right).
# $$
#
# The demand for space, $\sum_n x_n(\nu)$, falls as the price rises. So a search in one variable
# finds the price that fills the cache.


# %%
def shares(price):
    return np.clip((np.sqrt(a * c / price) - c) / theta, 0, 1)


price = brentq(lambda price: shares(price).sum() - K, 1e-9, a.max() / c)
by_hand = shares(price)
value = a @ (by_hand / (theta * by_hand + c))
print(f"success probability {value:.8f}, price {price:.5f}")
print(f"the objectives differ by {abs(value - success.value):.0e}")
print(f"the placements differ by {abs(by_hand - x.value).max():.0e}")

fig, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
grid = np.linspace(0, 1, 100)
left.semilogy(grid, a * c / (theta * grid[:, None] + c) ** 2, color="silver")
left.axhline(price, color="C1", label="price")
left.plot(by_hand, a * c / (theta * by_hand + c) ** 2, "o", label="optimum")
left.set(xlabel="share $x_n$", ylabel="marginal gain", title="One curve for each file")
left.legend()
files = np.arange(1, a.size + 1)
right.bar(files, by_hand, label="by hand")
right.plot(files, x.value, "kx", label="CVXPY")
right.set(xlabel="file", ylabel="share $x_n$", xticks=files, title="The placement")
right.legend()
plt.show()

# %% [markdown]
# The price is CVXPY's multiplier: the worth of more cache space, per slot. The objectives agree far
# more closely than the placements, because the objective is flat near its maximum. That is why the
# checker compares objectives.
#
# ## Where the water is
#
# Write $h = 1 / \sqrt{\nu}$. Between its limits, $x_n$ is a width $\sqrt{a_n c} / \theta$ times a
# depth $h - \sqrt{c / a_n}$. So each file is a vessel that holds one unit, and a popular file's is
# wide and low. Pour in $K$ units, and the water settles at the level $h$.

# %%
width, floor, level = np.sqrt(a * c) / theta, np.sqrt(c / a), price**-0.5
middle = np.cumsum(width) - width / 2
fig, ax = plt.subplots(figsize=(8, 3.8), layout="constrained")
ax.bar(middle, floor, width, color="gainsboro")
ax.bar(middle, by_hand / width, width, bottom=floor, label="water: its area is $x_n$")
ax.bar(middle, 1 / width, width, bottom=floor, fill=False, label="vessel of area 1")
ax.axhline(level, color="C1", label="level $h$")
ax.set(xlabel="file", ylabel="height", xticks=middle, xticklabels=files)
ax.legend()
plt.show()

# %% [markdown]
# ## Exercise 1
#
# Find the placement nearest to `target`: minimise $\lVert x - \text{target} \rVert^2$ subject to
# $0 \le x \le 1$ and $\sum_n x_n = \text{total}$. Write down the KKT conditions, and search for the
# price. The attempt below spreads the excess evenly and then clips, which changes the sum again.


# %%
def project(target, total):
    return np.clip(target - (target.sum() - total) / target.size, 0, 1)


# %% [markdown]
# The checker holds your function against CVXPY on random instances. It shrinks the first failure
# to a case that you can work on paper.

# %%
verdict = cc.check_solver(project, "multitier/projection", instances=40, save=None, raises=False)
print("Exercise 1:", "passed" if verdict else "not passed yet", f"\n{verdict}")

# %% [markdown]
# ## Exercise 2
#
# With several tiers, storing a file in one tier interferes with the others, and each term gains a
# linear cost of either sign. Over the same placements, maximise
#
# $$
# \sum_n \frac{\text{gain}_n \, x_n}{\text{slope}_n \, x_n + \text{offset}_n} - \text{cost}_n x_n.
# $$
#
# The attempt below ignores the cost. Three things change when you put it in: the price may be
# negative; a file whose price plus cost is not positive is stored in full; and a file with no gain
# jumps from 1 to 0 at one price, so that no price may fill the cache exactly.


# %%
def fill(gain, slope, offset, cost, total):
    def stored(level):
        return np.clip((np.sqrt(gain * offset) * level - offset) / slope, 0, 1)

    return stored(brentq(lambda level: stored(level).sum() - total, 0, 1e9))


# %%
verdict = cc.check_solver(fill, "multitier/water-filling", instances=40, save=None, raises=False)
print("Exercise 2:", "passed" if verdict else "not passed yet", f"\n{verdict}")
