# %% [markdown]
# # Answers: successive convex approximation

# %%
import cvxpy as cp
import numpy as np

from cvxcache.blocks import tangent

# %% [markdown]
# ## Exercise 1
#
# The term $-\log u_i$ is convex, so its tangent in $u_i$ lies below it. The slope is $-1 / u_i$.


# %%
def rate_bound(p, p0, gains, cross):
    u, u0 = 1 + cross @ p, 1 + cross @ p0
    return cp.sum(cp.log1p(gains @ p) + tangent(u, u0, -np.log(u0), -1 / u0))


# %% [markdown]
# ## Exercise 2
#
# The square vanishes where $y = \sqrt{A} / B$. The same bound is `cvxcache.blocks.ratio_bound`.


# %%
def efficiency_bound(p, p0):
    y = np.sqrt(np.log1p(3 * p0)) / (1 + 2 * p0)
    return 2 * y * cp.sqrt(cp.log1p(3 * p)) - y**2 * (1 + 2 * p)
