"""CVXPY builders: the caching program, relaxed or whole, and two forms of the power step."""

from cvxcache.families.multihop.convex.caching import RelaxedCaching, WholeCaching
from cvxcache.families.multihop.convex.powers import LinearPowers, LogPowers

BUILDERS = {
    "caching": RelaxedCaching,
    "integer-caching": WholeCaching,
    "log-powers": LogPowers,
    "powers": LinearPowers,
}
