# %% [markdown]
# # Answers: a surrogate for multicast MIMO

# %%
import cvxpy as cp
import numpy as np

from cvxcache.blocks import rate_surrogate

# %% [markdown]
# ## Exercise 1
#
# The error is least at $u = s_0 / (1 + |s_0|^2)$, where it is $1 / (1 + |s_0|^2)$. The weight is
# the inverse of that.


# %%
def scalar_bound(s, s0):
    w = 1 + abs(s0) ** 2
    u = s0 / w
    return np.log(w) - w * (cp.square(cp.abs(1 - np.conj(u) * s)) + abs(u) ** 2) + 1


# %% [markdown]
# ## Exercise 2
#
# Interference from the beamformer $Z$ adds $U^H H Z Z^H H^H U$ to the error's covariance. So the
# bound is concave in both beamformers together, and one step can move them both.


# %%
def cluster_bound(channel, own, other, own0, other0):
    return rate_surrogate(channel, own0, other0).expression(own, other)
