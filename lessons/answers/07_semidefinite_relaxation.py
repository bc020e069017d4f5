# %% [markdown]
# # Answers: semidefinite relaxation
#
# These use `lifted`, `served`, `crowd` and `level` from the lesson.

# %%
# ruff: noqa: F821
import numpy as np

# %% [markdown]
# ## Exercise 1
#
# With up to three users the matrix has rank one, so its leading eigenvector is the optimal
# direction. Scaling it again removes the solver's error from the constraints.


# %%
def beam_for(channels, level):
    return served(np.linalg.eigh(lifted(channels, level))[1][:, -1], channels, level)


# %% [markdown]
# ## Exercise 2
#
# Draw from the matrix as a covariance. The cost of a direction is its squared length over the
# power of its weakest user, which takes one matrix product for all the draws.

# %%
values, vectors = np.linalg.eigh(lifted(crowd, level))
noise = np.random.default_rng(0).normal(size=(2, 4, 100_000))
draws = (vectors * np.sqrt(values.clip(0))) @ (noise[0] + 1j * noise[1])
costs = np.linalg.norm(draws, axis=0) / np.abs(crowd @ draws).min(axis=0)
beam = served(draws[:, costs.argmin()], crowd, level)
