# %% [markdown]
# # Answers: from GP to CGP, and robustness

# %%
import numpy as np

# %% [markdown]
# ## Exercise 1
#
# With each weight at its term's share, every factor $z_i / w_i$ equals the sum at `z0`.


# %%
def condense(z, z0):
    w = z0 / z0.sum()
    return (z[0] / w[0]) ** w[0] * (z[1] / w[1]) ** w[1] * (z[2] / w[2]) ** w[2]


# %% [markdown]
# ## Exercise 2
#
# Start from the lower limits, and give the spare mass to the files that succeed least. The value at
# which it runs out is the multiplier $r$ of the lesson's dual.


# %%
def worst_popularity(values, lower, upper):
    popularity = lower.copy()
    for n in np.argsort(values):
        popularity[n] += np.clip(1 - popularity.sum(), 0, upper[n] - lower[n])
    return popularity
