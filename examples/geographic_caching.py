"""A problem from outside the five papers, with a known answer.

Błaszczyszyn and Giovanidis, "Optimal Geographic Caching in Cellular Networks": a user is covered
by a Poisson number of stations, each of which stores file j with probability b_j.
"""

import cvxpy as cp
import numpy as np
from scipy.optimize import brentq

import cvxcache as cc
from cvxcache.blocks import proximal, tangent, zipf

popularity, coverage, cache = zipf(0.9, 25), 3.0, 4


def hit_probability(x):
    return popularity @ (1 - np.exp(-coverage * x["b"]))


def surrogate(v, at):
    """The tangent, less a square that outweighs each file's curvature: a lower bound."""
    slope = coverage * popularity * np.exp(-coverage * at["b"])
    weight = coverage * np.sqrt(popularity)
    return {
        "tangent": tangent(v["b"], at["b"], hit_probability(at), slope),
        "proximal": -proximal(cp.multiply(weight, v["b"]), weight * at["b"]),
    }


problem = cc.define(
    "geographic",
    sense="max",
    objective=hit_probability,
    surrogate=surrogate,
    constraints={
        "nonnegative": lambda v: v["b"] >= 0,
        "at most one": lambda v: v["b"] <= 1,
        "capacity": lambda v: cp.sum(v["b"]) <= cache,
    },
    start={"b": np.full(25, 0.5)},  # over capacity, so a penalty phase comes first
)
print(cc.audit(problem))
result = cc.solve(problem, tolerance=1e-10)
print(result)
cc.plot(result, "geographic.png")


def known(price):
    """The KKT conditions give the optimum at each price of a cache slot."""
    return np.clip(np.log(coverage * popularity / price) / coverage, 0, 1)


price = brentq(lambda price: known(price).sum() - cache, 1e-9, coverage)
optimum = hit_probability({"b": known(price)})
print(f"known optimum {optimum:.9f}, and ours {result.objective:.9f}")
print(f"known price {price:.6f}, and ours {cc.multipliers(result)['capacity']:.6f}")
