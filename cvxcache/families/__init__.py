"""The built-in families. Each is imported only when one of its problems is used."""

from cvxcache.core.registry import register

for _name, _package in {
    "multitier": "tiers.multitier",
    "robust": "tiers.robust",
    "online": "tiers.online",
    "multicast": "tiers.multicast",
    "game": "tiers.game",
    "buffer": "buffer",
    "multihop": "multihop",
    "cran": "cran",
}.items():
    register(_name, f"{__name__}.{_package}.definition:DEFINITION")
