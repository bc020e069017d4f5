"""The model: a graph and its requests, compiled to sparse arrays and a table of gains."""

from cvxcache.families.multihop.model.multihop import Multihop

__all__ = ["Multihop"]
