"""What the tiers' caches hold: files, or with sizes, bits."""

from typing import Any

import numpy as np

from cvxcache.core import fields
from cvxcache.core.errors import InputError
from cvxcache.core.fields import Array


def checked_capacity(
    cache: Any, sizes: Any, sized: Any, tiers: int, files: int
) -> dict[str, Array]:
    """Return these fields of a model as arrays, or say which is wrong."""
    if sizes is None:
        if sized is not None:
            raise InputError("sized: needs the files' sizes; give them, or remove it")
        return {"cache": fields.array("cache", cache, (tiers,), least=0, dtype=int)}
    sized = fields.array("sized", [True] * tiers if sized is None else sized, (tiers,), dtype=bool)
    cache = fields.array("cache", cache, (tiers,), least=0)
    fields.array("cache", np.where(sized, 0, cache), (tiers,), dtype=int)
    sizes = fields.array("sizes", sizes, (files,), above=0, least=1e-100, most=1e100)
    return {"cache": cache, "sizes": sizes, "sized": sized}


def file_weights(sizes: Array | None, sized: Array | None, tiers: int) -> tuple[float | Array, ...]:
    """Return by tier each file's size over the mean, or 1 where the tier counts files."""
    if sizes is None or sized is None:
        return (1.0,) * tiers
    relative = sizes / sizes.mean()
    return tuple(relative if in_bits else 1.0 for in_bits in sized)
