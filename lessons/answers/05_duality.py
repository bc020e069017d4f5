# %% [markdown]
# # Answers: duality as a certificate

# %%
import numpy as np

# %% [markdown]
# ## Exercise 1
#
# Give the most popular files to the second tier, and the next ones to the first.

# %%
start = np.array([[0, 0, 1, 1, 1, 0, 0, 0], [1, 1, 0, 0, 0, 0, 0, 0]])

# %% [markdown]
# ## Exercise 2
#
# The slope of $g$ is the room, less the sizes of the files that are worth their price. Take the
# files in order of popularity per unit of size. The slope changes sign at the first that does not
# fit. If all of them fit, space is free. The bound is that of the LP which may store part of a
# file, so the duality gap here is the integrality gap of lesson 4.


# %%
def best_price(popularity, sizes, room):
    order = np.argsort(-popularity / sizes)
    left_out = order[np.cumsum(sizes[order]) > room]
    return np.max(popularity[left_out] / sizes[left_out], initial=0)
