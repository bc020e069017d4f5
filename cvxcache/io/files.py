"""The data files that a scenario names."""

from collections import Counter
from pathlib import Path

import numpy as np

from cvxcache.blocks.popularity import Demand, normalised, zipf
from cvxcache.blocks.schema import PopularityTable


class Files:
    """Reads the files that a scenario names, relative to `folder`."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.paths: dict[str, Path] = {}
        self.remarks: list[str] = []

    def demand(
        self, table: PopularityTable, *, sizes: bool = False, stream: bool = False
    ) -> Demand:
        """Resolve `[popularity]`."""
        if table.requests is not None:
            path = self.paths[table.requests] = self.folder / table.requests
            seen = Counter(path.read_text().split())
            counts = np.array(list(seen.values()), dtype=float)
            return Demand(popularity=normalised(counts), names=tuple(seen), counts=counts)
        if table.zipf is None:
            popularity = normalised(table.values)
        else:
            popularity = zipf(table.zipf, table.files or 0)
        size = None if table.size is None else np.ones(len(popularity)) * table.size
        return Demand(popularity=popularity, sizes=size)

    def remark(self, text: str) -> None:
        """Tell the user what was skipped, merged or assumed."""
        self.remarks.append(text)
