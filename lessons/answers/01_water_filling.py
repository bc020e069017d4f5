# %% [markdown]
# # Answers: water-filling from the KKT conditions

# %%
import numpy as np

# %% [markdown]
# ## Exercise 1
#
# At the price $2\nu$, each entry is $\operatorname{clip}(\text{target}_n - \nu, 0, 1)$. Their sum
# is linear between the prices at which an entry meets a limit, so interpolation finds $\nu$.


# %%
def project(target, total):
    kinks = np.sort(np.concatenate([target, target - 1]))[::-1]
    sums = np.clip(target - kinks[:, None], 0, 1).sum(axis=1)
    return np.clip(target - np.interp(total, sums, kinks), 0, 1)


# %% [markdown]
# ## Exercise 2
#
# Replace $\nu$ by $\nu + \text{cost}_n$ in the lesson's formula. Bisection ends with two prices
# that are equal but for rounding: one overfills the cache, and the other does not. Both placements
# maximise the Lagrangian, which is concave, so the blend of them that fills the cache does too.


# %%
def fill(gain, slope, offset, cost, total):
    def stored(price):
        x, charged = np.ones(gain.size), price + cost > 0
        root = np.sqrt((gain * offset)[charged] / (price + cost[charged]))
        x[charged] = np.clip((root - offset[charged]) / slope[charged], 0, 1)
        return x

    cheap, dear = -cost.max() - 1, (gain / offset - cost).max() + 1
    for _ in range(80):
        price = (cheap + dear) / 2
        if stored(price).sum() > total:
            cheap = price
        else:
            dear = price
    few, many = stored(dear), stored(cheap)
    return few + np.interp(total, [few.sum(), many.sum()], [0, 1]) * (many - few)
