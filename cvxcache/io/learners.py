"""Reading a saved learner: the inverse of `Learner.save`."""

from typing import Any

from cvxcache.core import fields
from cvxcache.core.errors import InputError, unknown
from cvxcache.core.storage import PathLike, refuse_newer, require_path
from cvxcache.families.tiers.model import MultiTier
from cvxcache.families.tiers.online.learner_base import FORMAT_VERSION, Learner
from cvxcache.families.tiers.online.learners import RunningCounts, StochasticSca
from cvxcache.io.documents import read_json
from cvxcache.io.text import naming

_KINDS: dict[str, type[Learner]] = {kind.method: kind for kind in (StochasticSca, RunningCounts)}


def load_learner(path: PathLike) -> Learner:
    """Return the learner that `save` wrote. It goes on exactly as the saved one would have.

    Returns
    -------
    Learner
        A `StochasticSca` or a `RunningCounts`, with its network and its state.

    Raises
    ------
    InputError
        If the file is damaged, is not a learner, or is from a newer version of the format.

    Examples
    --------
    >>> learner = cc.RunningCounts(cc.load("multitier"))
    >>> placement = learner.observe([0, 0, 3])
    >>> learner.save("learner.json")
    >>> resumed = cc.load_learner("learner.json")
    >>> resumed.slots, np.array_equal(resumed.placement, placement)
    (1, True)
    """
    require_path(path)
    data = read_json(path)
    with naming(path):
        if not isinstance(data, dict) or "learner" not in data:
            raise InputError("is not a saved learner; write one with a learner's `save`")
        version = fields.integer("format_version", data.get("format_version"), least=1)
        refuse_newer(version, FORMAT_VERSION)
        with naming("is damaged"):
            return _rebuilt(data)


def _rebuilt(data: dict[str, Any]) -> Learner:
    if (name := str(data["learner"])) not in _KINDS:
        raise unknown("learner", name[:60], _KINDS)
    for key in ("network", "settings", "state"):
        if not isinstance(data.get(key), dict):
            raise InputError(f"{key}: expected an object")
    try:
        learner = _KINDS[name](MultiTier.from_data(data["network"]), **data["settings"])
    except TypeError as error:
        raise InputError(f"its network or settings are not a learner's ({error})") from None
    learner._restore(data["state"])
    return learner
