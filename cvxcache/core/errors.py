"""The errors and warnings that cvxcache raises on purpose."""

from collections.abc import Iterable
from difflib import get_close_matches


class CvxcacheError(Exception):
    """Base of every error that cvxcache raises on purpose."""


class InputError(CvxcacheError, ValueError):
    """Bad input. The message names the field, file or line, and the remedy."""


class SolverError(CvxcacheError, RuntimeError):
    """No solver returned a usable answer."""


class MethodWarning(UserWarning):
    """A method did not behave as its theory says, or a guarantee no longer applies."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return the remedy for an unknown `word`: its nearest choice, or else all of them."""
    choices = list(choices)
    near = get_close_matches(word.lower(), [choice.lower() for choice in choices])
    near.sort(key=lambda choice: choice[:1] != word[:1].lower())  # a typo spares the first letter
    if near:
        return f"did you mean {next(c for c in choices if c.lower() == near[0])!r}?"
    return f"choose from {', '.join(choices)}" if choices else "there are none to choose from"


def unknown(field: str, word: str, choices: Iterable[str]) -> InputError:
    """Return the error for a `field` whose value `word` is not among `choices`."""
    return InputError(f"unknown {field} {word!r}: {suggest(str(word), choices)}")
