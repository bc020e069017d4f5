# %% [markdown]
# # Semidefinite relaxation: one beam for many users
#
# A station with $N$ antennas sends one stream to $K$ users, along a beam $w$. User $k$ has the
# channel row $h_k$, and must receive a power of at least $\gamma$. We want the cheapest beam:
#
# $$
# \min_w \|w\|^2 \quad \text{subject to} \quad |h_k w|^2 \ge \gamma, \quad k = 1, \dots, K.
# $$
#
# This is the multicast problem of Sidiropoulos, Davidson and Luo. Each constraint keeps $w$
# *outside* a convex set, so the problem is not convex. But every term is linear in $W = w w^H$:
#
# $$
# \min_W \operatorname{tr} W \quad \text{subject to} \quad h_k W h_k^H \ge \gamma, \quad
# W \succeq 0, \quad \operatorname{rank} W = 1.
# $$
#
# Only the rank is not convex. Drop it, and a semidefinite program is left. It has more choices than
# we do, so its value is a lower bound. If its answer has rank one anyway, the relaxation is
# *tight*, and that answer is the global optimum.
#
# ## In the plane
#
# Take two antennas, real channels and $\gamma = 1$. Each user rules out a strip. The matrix $W$ is
# drawn as the ellipse $W^{1/2} u$ for $\|u\| = 1$, which must reach the edge of every strip. A
# matrix of rank one is a flat ellipse: a line from $-w$ to $w$.

# %%
import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import cvxcache as cc


def lifted(channels, level):
    """Return the relaxation's matrix. The solver works in units where the data are near 1."""
    size = np.abs(channels).max()
    h, W = channels / size, cp.Variable((channels.shape[1],) * 2, hermitian=True)
    heard = cp.real(cp.sum(cp.multiply(h @ W, h.conj()), axis=1))
    cp.Problem(cp.Minimize(cp.real(cp.trace(W))), [heard >= 1, W >> 0]).solve(
        solver="SCS", eps=1e-8
    )
    return W.value * level / size**2


x, y = np.meshgrid(*[np.linspace(-2.4, 2.4, 300)] * 2)
turn = np.linspace(0, 2 * np.pi, 200)
fig, axes = plt.subplots(1, 2, figsize=(8, 4.6), sharey=True, layout="constrained")
for ax, degrees in zip(axes, ([0, 60], [0, 60, 120]), strict=True):
    rows = np.column_stack([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))])
    weakest = np.min([(a * x + b * y) ** 2 for a, b in rows], axis=0)
    values, vectors = np.linalg.eigh(lifted(rows, 1).real)
    ax.contourf(x, y, weakest, [1, np.inf], colors="silver")
    ax.plot(*(vectors * np.sqrt(values.clip(0))) @ [np.cos(turn), np.sin(turn)], linewidth=2)
    ax.set(title=f"{len(rows)} users: tr $W$ = {values.sum():.2f}", xlabel="$w_1$", aspect=1)
axes[0].set(ylabel="$w_2$")
plt.show()

# %% [markdown]
# The grey beams are feasible. With two users the line ends on the nearest of them. With three, the
# ellipse is a circle that costs 2, and the nearest feasible beam costs 4. A matrix of rank two
# sends two independent streams, which one beam cannot do.
#
# ## From the problem as it is typed
#
# `cc.relax` derives the relaxation, in any units. Its bound comes from the solver's multipliers,
# corrected for their error, so it holds even when the solver is inexact.


# %%
def rayleigh(rng, users, antennas=4):
    return 1e-5 * (rng.normal(size=(users, antennas)) + 1j * rng.normal(size=(users, antennas)))


def multicast(channels, level):
    w = cp.Variable(channels.shape[1], name="beam", complex=True)
    return cp.Problem(cp.Minimize(cp.sum_squares(w)), [cp.abs(channels @ w) ** 2 >= level])


level, rng = 1e-12, np.random.default_rng(1)
channels = rayleigh(rng, 3)
relaxation = cc.relax(multicast(channels, level))
print(relaxation.explain())
print(relaxation.solve())
print(f"by hand: {np.trace(lifted(channels, level)).real:.7g}")

# %% [markdown]
# ## Tight with few users, and not with many
#
# A complex semidefinite program with $K$ constraints has an optimum of rank $r$ with $r^2 \le K$.
# So up to three users the relaxation is always tight. Beyond that it is a matter of luck, which
# runs out.

# %%
counts = [2, 3, 6, 12, 24]
found = [
    [cc.relax(multicast(rayleigh(rng, k), level)).solve(draws=20, descend=False) for _ in range(5)]
    for k in counts
]
fig, axes = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
axes[0].plot(counts, [np.mean([x.rank for x in row]) for row in found], "o-")
axes[0].set(ylabel="mean rank of $W$")
for k, row in zip(counts, found, strict=True):
    axes[1].plot([k] * len(row), [x.objective / x.bound for x in row], "o", color="C0", alpha=0.5)
axes[1].set(ylabel="power of the recovered beam / bound")
for ax in axes:
    ax.set(xlabel="users", xticks=counts)
plt.show()

# %% [markdown]
# ## The way back to a beam
#
# Any direction becomes feasible once it is scaled until the weakest user is served. The obvious
# direction is the leading eigenvector of $W$, but it may leave some user almost in a null.
#
# *Gaussian randomisation* reads $W$ as a covariance. A beam drawn from $\mathcal{CN}(0, W)$ meets
# every constraint on average, at the bound's cost on average. Draw many, scale each, and keep the
# cheapest. A descent from there removes most of what is left.


# %%
def served(direction, channels, level):
    """Return the cheapest feasible beam along a direction."""
    return direction * np.sqrt(level) / np.abs(channels @ direction).min()


crowd = rayleigh(np.random.default_rng(3), 24)
typed = multicast(crowd, level)
best = cc.solve(typed, options={"starts": 6})
values, vectors = np.linalg.eigh(lifted(crowd, level))
directions = (vectors * np.sqrt(values.clip(0))) @ rayleigh(rng, 4, 2000)
powers = [np.linalg.norm(served(d, crowd, level)) ** 2 for d in directions.T]
marks = {
    "bound": best.bound,
    "best after descents": best.objective,
    "best draw": min(powers),
    "leading eigenvector": np.linalg.norm(served(vectors[:, -1], crowd, level)) ** 2,
}

fig, ax = plt.subplots(figsize=(8, 3.8), layout="constrained")
ax.hist(10 * np.log10(np.array(powers) / best.bound), bins=60, color="silver", label="draws")
for k, (label, power) in enumerate(marks.items()):
    ax.axvline(10 * np.log10(power / best.bound), color=f"C{k}", label=label)
ax.set(xlabel="power above the bound (dB)", ylabel="draws")
ax.legend()
plt.show()

# %% [markdown]
# The optimum lies between the bound and the best beam. The relaxation alone cannot say where.
#
# ## Exercise 1
#
# Return the cheapest beam for up to three users. The checker draws problems of growing size, proves
# the optimum of each, and shows the smallest on which you miss it. The attempt below points at the
# strongest direction of all the channels together. You may use `lifted` and `served`.


# %%
def beam_for(channels, level):
    return served(np.linalg.svd(channels)[2][0].conj(), channels, level)


# %%
def draw(rng, size):
    data = {"channels": rayleigh(rng, size, antennas=3), "level": 1e-12}
    return multicast(**data), data


verdict = cc.check_solver(
    beam_for, draw, instances=6, size=3, tolerance=1e-4, save=None, raises=False
)
print("Exercise 1:", "passed" if verdict else "not passed yet", f"\n{verdict}")

# %% [markdown]
# ## Exercise 2
#
# Find a beam for the 24 users in `crowd` that needs at most 20% more power than our best, without
# calling `cc.solve` or `cc.relax`. The attempt below takes the leading eigenvector.

# %%
beam = served(vectors[:, -1], crowd, level)

# %%
verdict = cc.check(typed, beam, tolerance=0.2, best=best)
print("Exercise 2:", "passed" if verdict else "not passed yet", f"\n{verdict}")
