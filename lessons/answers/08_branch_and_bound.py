# %% [markdown]
# # Answers: from envelopes to branch and bound

# %%
import numpy as np

# %% [markdown]
# ## Exercise 1
#
# Two corners give planes above the product: those where one factor is at its low end and the other
# at its high end. Both hold, so the envelope is the lower of the two.


# %%
def ceiling(point, low, high):
    corners = [(low[0], high[1]), (high[0], low[1])]
    return min(a * point[1] + b * point[0] - a * b for a, b in corners)


# %% [markdown]
# ## Exercise 2
#
# Raising both powers by one factor raises both SINRs, so one link is at full power. As the other
# link's power grows, the sum rate can fall and then rise, but never rise and then fall. So that
# link is off or at full power too, and three corners are left. With more links, or with unequal
# weights, this no longer holds.


# %%
def powers(gain, noise, most):
    corners = most * np.array([[1, 0], [0, 1], [1, 1]])
    heard = noise + corners @ gain.T
    return corners[np.log(heard / (heard - corners * np.diag(gain))).sum(axis=1).argmax()]
