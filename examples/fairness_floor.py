"""`multitier` with a floor under every file, and then with a cost for changing the caches."""

import cvxpy as cp

import cvxcache as cc

problem = cc.load("multitier")
free = cc.solve(problem)
print(f"no floor: {free.objective:.6f}, with {free.metrics['files_cached']} files cached")

# Every file must be in at least 1% of the femto caches.
fair = cc.extend(problem, constraints={"floor": lambda v: v["placement"][2] >= 0.01})
floored = cc.solve(fair)
print(f"floor:    {floored.objective:.6f}, with {floored.metrics['files_cached']} files cached")
worth = cc.multipliers(floored)
print(f"one more femto slot is worth {worth['capacity'][2]:.6f}")
print(f"lowering the floor by 0.001 is worth {0.001 * worth['floor'].sum():.6f}")

# The caches now hold the most popular files, and each file that a station fetches has a price.
today = cc.solve(problem, "most-popular").variables["placement"]


def updates(v):
    return -1e-4 * cp.sum(cp.pos(v["placement"] - today))


frugal = cc.solve(cc.extend(fair, terms={"updates": updates}))
print(frugal)
