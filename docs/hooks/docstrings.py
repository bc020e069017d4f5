"""Shows NumPy-style sections as definition lists.

Griffe's own parser gives every name in `first, second` the type and default of the first.
"""

import re
from typing import Any

import griffe


class DefinitionLists(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring is not None:
            text = re.sub(r"^(\w+)\n-{4,}$", r"**\1**\n", obj.docstring.value, flags=re.MULTILINE)
            text = re.sub(r"^([\w, *]+)\n    ", r"\n`\1`\n:   ", text, flags=re.MULTILINE)
            obj.docstring.value = re.sub(r"^(>>>|\.\.\.) ", "    ", text, flags=re.MULTILINE)
