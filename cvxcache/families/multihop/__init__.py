"""Joint power control and caching over a graph.

Malak, Mutlu, Zhang and Yeh, "Transmission Delay Minimization via Joint Power Control and Caching
in Wireless HetNets".
"""

from cvxcache.families.multihop.model import Multihop

__all__ = ["Multihop"]
