"""Shows NumPy-style sections as definition lists, and doctests as code.

Griffe's own parser gives every name in `first, second` the type and default of the first.
"""

import re
from typing import Any

import griffe

DOCTEST = re.compile(r"^(>>> .*(?:\n.+)*)", re.MULTILINE)
HEADING = re.compile(r"^(\w[\w ]*)\n-{4,}$", re.MULTILINE)
TERM = re.compile(r"^(\S.*)\n    (?=\S)", re.MULTILINE)


class DefinitionLists(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring is not None:
            parts = DOCTEST.split(obj.docstring.value)
            parts[::2] = (
                TERM.sub(r"\n`\1`\n:   ", HEADING.sub(r"**\1**\n", prose)) for prose in parts[::2]
            )
            parts[1::2] = (f"\n```pycon\n{code}\n```" for code in parts[1::2])
            obj.docstring.value = "".join(parts)
