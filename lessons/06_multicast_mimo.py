# %% [markdown]
# # A surrogate for multicast MIMO
#
# An antenna array sends one file to several base stations at once. With the beamformer $V$, the
# channel $H_k$ and noise of power 1, station $k$ can receive at the rate
#
# $$
# R_k(V) = \log \det (I + H_k V V^H H_k^H).
# $$
#
# Every station must decode the same signal, so the slowest sets the pace. We maximise
# $\min_k R_k(V)$ subject to $\lVert V \rVert^2 \le 1$. The rate is not concave in $V$: both $V$ and
# $-V$ are good, and half way between them nothing is sent.
#
# ## A quadratic below the rate
#
# Let the station estimate the streams with a linear receiver $U$. Its error has the covariance
#
# $$
# E(V) = (I - U^H H V)(I - U^H H V)^H + U^H U,
# $$
#
# and the best receiver makes $-\log \det E$ equal to the rate. Any other receiver gives less. As
# $-\log \det$ is convex, its tangent at $W^{-1}$ gives less again. With $d$ streams,
#
# $$
# R(V) \ge \log \det W - \operatorname{tr} (W E(V)) + d.
# $$
#
# The right side is a concave quadratic in $V$. Take the best $U$ at the current point, and
# $W = E^{-1}$ there, and both inequalities are tight. This bound is Proposition 1 of Li, Xia and
# Wu, "Caching at Base Stations with Multi-Cluster Multicast Wireless Backhaul via Accelerated
# First-Order Algorithm" (2020), and `rate_surrogate` builds it.

# %%
import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import cvxcache as cc
from cvxcache.blocks import log_det_rate, rate_surrogate

rng = np.random.default_rng(1)


def gaussian(*shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


# A near, a middle and a far station, each with 2 antennas. The array has 4, and sends 2 streams.
names = ["near", "middle", "far"]
H = gaussian(3, 2, 4) * np.array([2.0, 1.4, 1.0])[:, None, None]
V0 = gaussian(4, 2)
V0 /= np.linalg.norm(V0)

scales = np.linspace(-1.5, 2.5, 200)
line = scales[:, None, None] * V0
fig, axes = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
for ax, gain, title in zip(axes, (1, 10), ("The far station", "With 20 dB more"), strict=True):
    channel = gain * H[2]
    rates, bound = log_det_rate(channel @ line), rate_surrogate(channel, V0)
    ax.plot(scales, rates, "k", label="rate")
    ax.plot(scales, bound.value(line), label="surrogate")
    ax.plot(1, bound.rate, "ko", label="$V_0$")
    ax.set(title=title, xlabel="$t$, where $V = t V_0$", ylabel="nats", ylim=(0, 1.1 * rates.max()))
axes[0].legend()
plt.show()

# %% [markdown]
# At a high SNR the surrogate is much narrower than the rate. It is still a bound, but its steps are
# short, and SCA needs many of them.
#
# ## The slowest station
#
# A minimum of concave functions is concave, and a minimum of lower bounds is a lower bound. So the
# surrogate of the multicast rate is the least of the stations' surrogates.
#
# Caches enter here. A station that already holds part of the file, suitably coded, needs only the
# missing fraction $m_k$. The file is then delivered at the rate $\min_k R_k(V) / m_k$.

# %%
power = {"power": lambda v: cp.norm(v["V"], "fro") <= 1}


def multicast(missing):
    def surrogate(v, at):
        bounds = [rate_surrogate(channel, at["V"]).expression(v["V"]) for channel in H]
        return cp.min(cp.hstack(bounds) / missing)

    return cc.define(
        "beam",
        sense="max",
        objective=lambda x: np.min(log_det_rate(H @ x["V"]) / missing),
        surrogate=surrogate,
        constraints=power,
        start={"V": V0},
    )


cases = {"Each caches 20%": [0.8, 0.8, 0.8], "The far one caches 60%": [1, 1, 0.4]}
fig, axes = plt.subplots(1, 2, figsize=(10, 3.8), sharey=True, layout="constrained")
for ax, (title, missing) in zip(axes, cases.items(), strict=True):
    problem, path = multicast(np.array(missing)), [V0]
    for _ in range(8):
        path.append(cc.subproblem(problem, at={"V": path[-1]}).solve().point["V"])
    rates = np.array([log_det_rate(H @ V) / missing for V in path])
    ax.plot(rates.min(axis=1), color="gainsboro", linewidth=9, label="multicast")
    for rate, name, look in zip(rates.T, names, ("o-", "s-", ".--"), strict=True):
        ax.plot(rate, look, label=name)
    ax.set(title=f"{title}: {rates[-1].min():.2f} nats", xlabel="iteration")
axes[0].set(ylabel="rate over the missing fraction")
axes[0].legend()
plt.show()

# %% [markdown]
# The multicast rate never falls, though a station with rate to spare may lose some. Both cases use
# the same cache space, and where it goes matters.
#
# ## Choosing the caches too
#
# The `cran` problem chooses the cache sizes with the beamformers. The channels fade and the caches
# stay, so it maximises the mean rate over samples of the channel, with a beamformer for each.

# %%
backhaul = cc.Cran(
    channels=gaussian(20, 3, 2, 4) * np.array([2.0, 1.4, 1.0])[:, None, None],
    stations=[3],
    file_size=100,
    cache_budget=60,
    power=1,
    noise=1,
)
for method in ("uniform", "best"):
    result = cc.solve(backhaul, method)
    print(f"{method:8} {result.objective:.3f} bit/s/Hz, caches {result.variables['cache'].round()}")

# %% [markdown]
# ## Exercise 1
#
# Derive the bound for one receive antenna and one stream. The station hears the complex number
# $s = hv$, and the rate is $\log(1 + |s|^2)$. The error is $e = |1 - \bar u s|^2 + |u|^2$. Find the
# best $u$ at `s0` and the weight $w$, and return $\log w - we + 1$. The attempt below is the rate's
# tangent, which is tight and has the right slope, but is no bound.


# %%
def scalar_bound(s, s0):
    return np.log1p(abs(s0) ** 2) + 2 * cp.real(np.conj(s0) * (s - s0)) / (1 + abs(s0) ** 2)


# %%
h = H[0, 0]
one_antenna = cc.define(
    "one antenna",
    sense="max",
    objective=lambda x: np.log1p(abs(h @ x["V"][:, 0]) ** 2),
    surrogate=lambda v, at: scalar_bound(h @ v["V"][:, 0], h @ at["V"][:, 0]),
    constraints=power,
    start={"V": V0[:, :1]},
)
verdict = cc.audit(one_antenna)
print("Exercise 1:", "passed" if verdict else "not passed yet", f"\n{verdict}")

# %% [markdown]
# ## Exercise 2
#
# The array now serves two clusters, of one station each, and each station hears the other's
# signal as noise. Bound the rate of the station with this `channel`, where `own` and `other` are
# the two beamformers. `rate_surrogate` and its `expression` each take the interference as one more
# argument. The attempt below leaves it out.


# %%
def cluster_bound(channel, own, other, own0, other0):
    return rate_surrogate(channel, own0).expression(own)


# %%
def sum_rate(x):
    V = x["V"]
    return sum(log_det_rate(H[k] @ V) - log_det_rate(H[k] @ V[:, [1 - k]]) for k in (0, 1))


def sum_bound(v, at):
    now, before = ([V[:, :1], V[:, 1:]] for V in (v["V"], at["V"]))
    return cluster_bound(H[0], *now, *before) + cluster_bound(H[1], *now[::-1], *before[::-1])


clusters = cc.define(
    "clusters",
    sense="max",
    objective=sum_rate,
    surrogate=sum_bound,
    constraints=power,
    start={"V": V0},
)
verdict = cc.audit(clusters)
print("Exercise 2:", "passed" if verdict else "not passed yet", f"\n{verdict}")
