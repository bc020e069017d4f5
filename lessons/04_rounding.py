# %% [markdown]
# # Relaxation, rounding and the integrality gap
#
# A real cache holds an item or does not: $y_{vi} \in \{0, 1\}$ for cache $v$ and item $i$. A user
# who reaches a set $S$ of caches has a *hit* if any of them holds the item. Two formulas say so:
#
# $$
# F = 1 - \prod_{v \in S} (1 - y_{vi}), \qquad L = \min \left\{ 1, \sum_{v \in S} y_{vi} \right\}.
# $$
#
# We average each over users and items. They agree on whole placements, and differ on fractions:
#
# - $F$ is the mean hit ratio if each cache, independently, holds item $i$ with probability
#   $y_{vi}$. It is not concave.
# - $L$ is concave, so its maximum over fractions is a linear program (LP). That *relaxation* has
#   more choices than we do, so its value bounds every whole placement.
#
# If a user reaches at most $k$ caches, then $L \ge F \ge (1 - (1 - 1/k)^k)\,L \ge (1 - 1/e)\,L$.
#
# ## Three caches
#
# Take two equally popular items, three caches of one slot, and a user between each pair of caches.

# %%
from itertools import combinations

import cvxpy as cp
import matplotlib.pyplot as plt
import networkx as nx
import numpy as np

import cvxcache as cc
from cvxcache.blocks import pipage_round, randomised_round, zipf


def reach_of(caches, each):
    """Return a user × cache table, with one user for every set of `each` caches."""
    return np.array([np.isin(range(caches), near) for near in combinations(range(caches), each)])


def hits(y, reach, popularity):
    """Return F."""
    return np.mean(1 - np.prod(1 - reach[:, :, None] * y, axis=1), axis=0) @ popularity


def maximise(reach, popularity, slots, whole):
    """Return the most that L can be, and the placement, in fractions or in whole items."""
    y = cp.Variable((reach.shape[1], popularity.size), integer=whole, bounds=[0, 1])
    covered = cp.sum(cp.minimum(1, reach @ y) @ popularity) / len(reach)
    cp.Problem(cp.Maximize(covered), [cp.sum(y, axis=1) <= slots]).solve(solver="HIGHS")
    return covered.value, y.value


reach, popularity = reach_of(3, 2), np.array([0.5, 0.5])
bound, halves = maximise(reach, popularity, 1, whole=False)
optimum, _ = maximise(reach, popularity, 1, whole=True)
print(halves)
print(f"LP {bound:.4f}, whole optimum {optimum:.4f}, F {hits(halves, reach, popularity):.4f}")

# %% [markdown]
# The LP puts half of each item everywhere, and claims that every request is a hit. With whole
# items, two of the three caches must hold the same one, and the user between them misses half the
# time. The difference between 1 and 5/6 is the *integrality gap*. It belongs to the relaxation, and
# no rounding can close it.
#
# ## Pipage rounding
#
# Take two fractional entries of one cache, and move an amount $t$ from one to the other. The cache
# stays full. No product in $F$ holds both entries, so $F$ is linear in $t$, and one end of the move
# is no worse than the start. At that end one more entry is whole. This is the method of Ageev and
# Sviridenko, "Pipage Rounding". Here it takes three moves, one in each cache.

# %%
y, moves = halves.copy(), np.linspace(-0.5, 0.5, 41)
fig, axes = plt.subplots(1, 3, figsize=(10, 3.5), sharey=True, layout="constrained")
for v, ax in enumerate(axes):
    moved = [y + t * np.outer(np.arange(3) == v, [1, -1]) for t in moves]
    F = [hits(point, reach, popularity) for point in moved]
    ax.plot(moves, [np.minimum(1, reach @ point).mean() for point in moved], label="$L$")
    ax.plot(moves, F, "--", label="$F$")
    ax.axhline(optimum, color="grey", linestyle=":", label="whole optimum")
    end = 0 if F[0] > F[-1] else -1
    ax.plot(moves[end], F[end], "ko", label="the end taken")
    ax.set(title=f"Cache {v + 1}", xlabel="amount moved to item 1")
    y = moved[end]
axes[0].set(ylabel="hit ratio")
axes[2].legend()
plt.show()

# %% [markdown]
# $L$ falls and $F$ never does, until they meet at a whole placement. So the result is at least $F$
# at the LP's answer, which is at least $1 - 1/e$ of the optimum.
#
# ## Rounding at random
#
# Each cache may instead draw its contents with the LP's fractions as probabilities. That achieves
# $F$ on average, and a single draw may be worse. `pipage_round` minimises a cost, so it gets the
# gradient of $-F$. As $F$ is linear in each entry, a step of 1 gives that exactly.

# %%
reach, popularity = reach_of(7, 3), zipf(0.7, 10)
bound, relaxed = maximise(reach, popularity, 2, whole=False)
mean = hits(relaxed, reach, popularity)


def gradient(y, v):
    steps = (np.outer(np.arange(len(y)) == v, item) for item in np.eye(popularity.size))
    return hits(y, reach, popularity) - np.array([hits(y + s, reach, popularity) for s in steps])


piped = hits(pipage_round(relaxed, gradient, linear=True), reach, popularity)
rng = np.random.default_rng(0)
drawn = [hits(randomised_round(relaxed, rng), reach, popularity) for _ in range(500)]
marks = {"$F$ at the LP's answer": mean, "pipage": piped, "LP bound": bound}

fig, ax = plt.subplots(figsize=(8, 3.8), layout="constrained")
ax.hist(drawn, bins=25, color="silver", label="rounded at random")
for k, (label, value) in enumerate(marks.items()):
    ax.axvline(value, color=f"C{k}", label=f"{label}: {value:.3f}")
ax.set(xlabel="hit ratio", ylabel="draws")
ax.legend()
plt.show()

# %% [markdown]
# The optimum lies between the pipage line and the bound. The LP alone cannot say how much of that
# distance is the rounding's loss, and how much is the integrality gap.
#
# ## In a network
#
# In the `multihop` problem, $S$ is the start of a request's path, and a hit saves the delay of the
# next link. The method `alternating` relaxes and rounds in this way, with a step for the transmit
# powers in between. It is from Malak, Mutlu, Zhang and Yeh, "Transmission Delay Minimization via
# Joint Power Control and Caching in Wireless HetNets". Here every link is a wire, so only the
# caches are left to choose.

# %%
graph = nx.Graph()
graph.add_nodes_from(["east", "west", "hub"], cache=1)
graph.add_node("origin", source=True)
graph.add_edges_from([("east", "hub"), ("west", "hub")], delay=1)
graph.add_edge("hub", "origin", delay=4)
rates = {"east": {"news": 6, "film": 5, "match": 1}, "west": {"news": 5, "film": 1, "match": 4}}
requests = [
    {"user": user, "item": item, "rate": rate}
    for user, wanted in rates.items()
    for item, rate in wanted.items()
]
network = cc.Multihop(graph=graph, requests=requests)
print(f"delay after relaxing and rounding: {cc.solve(network, 'alternating').objective:g}")

# %% [markdown]
# ## Exercise 1
#
# Choose the one item in each cache of that network, so that the total delay is least. The attempt
# below gives each cache the item that is most requested through it. But a request that `east`
# serves never reaches `hub`.

# %%
cached = {"east": ["news"], "west": ["news"], "hub": ["news"]}

# %%
verdict = cc.check(network, {"cached": cached}, tolerance=1e-6)
print("Exercise 1:", "passed" if verdict else "not passed yet", f"\n{verdict}")

# %% [markdown]
# ## Exercise 2
#
# Local search improves a rounded placement one cache at a time. The rows of `others` hold the
# other caches' contents, in whole items or fractions. Return the contents `y` of one more cache,
# with `slots` whole items, that make $F$ largest. This cache is the last column of `reach`.
#
# $F$ is linear in `y`, so this step has no integrality gap, and the checker's reference is an LP.
# The attempt below stores the most popular items.


# %%
def refill(others, reach, popularity, slots):
    y = np.zeros(popularity.size)
    y[np.argsort(-popularity)[:slots]] = 1
    return y


# %%
def draw(rng, size):
    return {
        "others": rng.choice([0, 0.5, 1], (2, size + 1)),
        "reach": rng.random((4, 3)) < 0.6,
        "popularity": rng.dirichlet(np.ones(size + 1)),
        "slots": int(rng.integers(1, size + 1)),
    }


def hits_with(case, point):
    return hits(np.vstack([case["others"], point["y"]]), case["reach"], case["popularity"])


def reference(case, solver):
    y = cp.Variable(case["popularity"].size, bounds=[0, 1])
    alone = np.array([hits_with(case, {"y": item}) for item in np.eye(y.size)])
    cp.Problem(cp.Maximize(alone @ y), [cp.sum(y) == case["slots"]]).solve(solver=solver)
    return {"y": y.value}


def violation(case, point):
    return max(-point["y"].min(), point["y"].max() - 1, point["y"].sum() - case["slots"])


one_cache = cc.Comparison(
    name="one cache",
    sense="max",
    draw=draw,
    reference=reference,
    objective=hits_with,
    violation=violation,
)
verdict = cc.check_solver(refill, one_cache, instances=30, size=8, save=None, raises=False)
print("Exercise 2:", "passed" if verdict else "not passed yet", f"\n{verdict}")
