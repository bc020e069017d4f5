"""Print pip constraints that hold each dependency to the lowest version that is declared."""

import re
import tomllib
from pathlib import Path

file = Path(__file__).parents[1] / "pyproject.toml"
project = tomllib.loads(file.read_text(encoding="utf-8"))["project"]
groups = [project["dependencies"], *project["optional-dependencies"].values()]
found = (re.match(r"([\w.-]+)(?:\[.*?\])?>=([\w.]+)", line) for group in groups for line in group)
print(*sorted({f"{match[1]}=={match[2]}" for match in found if match}), sep="\n")
