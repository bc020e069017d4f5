# %% [markdown]
# # Answers: relaxation, rounding and the integrality gap

# %%
import numpy as np

# %% [markdown]
# ## Exercise 1
#
# The hub takes the item that both sides want, and each side takes its own second choice. No request
# then goes beyond the hub, except the two rare ones.

# %%
cached = {"east": ["film"], "west": ["match"], "hub": ["news"]}

# %% [markdown]
# ## Exercise 2
#
# An item is worth its popularity times the misses that this cache's users still have for it.


# %%
def refill(others, reach, popularity, slots):
    misses = np.prod(1 - reach[:, :-1, None] * others, axis=1)
    worth = popularity * (reach[:, -1] @ misses)
    y = np.zeros(popularity.size)
    y[np.argsort(-worth)[:slots]] = 1
    return y
