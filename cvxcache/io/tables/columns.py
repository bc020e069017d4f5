"""Which column of a table plays which part."""

from collections.abc import Collection, Mapping

from cvxcache.core.errors import InputError, suggest
from cvxcache.io.tables.cells import word
from cvxcache.io.tables.sheet import Sheet

Choice = str | int | None
"""A column as the user gave it: its title, its position from 1, or not at all."""


def words(text: str, *endings: str) -> frozenset[str]:
    """Return each word of `text`, alone and with each ending."""
    return frozenset(stem + ending for stem in text.split() for ending in ("", *endings))


def header_words(titles: Mapping[str, Collection[str]], chosen: Mapping[str, Choice]) -> set[str]:
    """Return the words that mark a header: the usual titles, and those that the user gave."""
    given = {word(title) for title in chosen.values() if isinstance(title, str)}
    return {title for title in given if title and not title.isdecimal()}.union(*titles.values())


class Columns:
    """The columns, from 0, that the user chose by key, and those since inferred."""

    def __init__(
        self, sheet: Sheet, titles: Mapping[str, Collection[str]], chosen: Mapping[str, Choice]
    ) -> None:
        self.sheet, self._titles = sheet, titles
        self._words = [word(title) for title in sheet.layout.header]
        self.found: dict[str, int] = {}
        for key, choice in chosen.items():
            if choice:
                self.found[key] = self._chosen(key, choice)

    def free(self) -> list[int]:
        """Return the columns that play no part yet."""
        return [at for at in range(self.sheet.layout.width) if at not in self.found.values()]

    def titled(self, key: str) -> list[int]:
        """Return the free columns for `key`: the format's own, one of that title, or the usual."""
        free = self.free() if self._words else []
        if (own := self.sheet.layout.roles.get(key)) in free:
            return [own]
        exact = [at for at in free if self._words[at] == key]
        return exact or [at for at in free if self._words[at] in self._titles[key]]

    def infer(self, key: str, candidates: list[int] | None = None) -> None:
        """Give `key` its column, if it has none and there is exactly one candidate."""
        candidates = self.titled(key) if candidates is None else candidates
        if len(candidates) == 1:
            self.found.setdefault(key, candidates[0])

    def require(self, *keys: str, hint: str = "") -> None:
        """Refuse to go on without a column for each of `keys`."""
        if missing := [key for key in keys if key not in self.found]:
            raise InputError(
                f"cannot tell which column is {' and which is '.join(missing)}; set "
                f"{' and '.join(f'`{key}`' for key in missing)} to a title or a position from 1. "
                f"The columns are {self.listing()}{hint}"
            )

    def listing(self) -> str:
        """Return the columns as a message lists them, with a cell from each."""
        layout = self.sheet.layout
        example = layout.example + [""] * layout.width
        parts = [
            f"{at + 1}{f' {self.sheet.title(at)}' if layout.header else ''} ({example[at][:24]!r})"
            for at in range(min(layout.width, 30))
        ]
        return ", ".join(parts) + (", ..." if layout.width > 30 else "")

    def _chosen(self, key: str, choice: str | int) -> int:
        header = self.sheet.layout.header
        matches = [at for at, title in enumerate(header) if title == choice]
        if isinstance(choice, str) and not matches:
            matches = [at for at, title in enumerate(self._words) if title == word(choice)]
            choice = int(choice) if choice.isdecimal() and len(choice) < 10 else choice
        if not matches and isinstance(choice, int) and 1 <= choice <= self.sheet.layout.width:
            matches = [choice - 1]
        if len(matches) > 1:
            raise InputError(
                f"{key}: several columns are titled {choice!r}; give a position. "
                f"The columns are {self.listing()}"
            )
        if not matches:
            remedy = suggest(choice, header) if isinstance(choice, str) else ""
            if not remedy.endswith("?"):
                remedy = f"the columns are {self.listing()}"
            if key == "size" and isinstance(choice, int):
                remedy += f'. For one size for every item, write "{choice} bit"'
            raise InputError(f"{key}: there is no column {choice!r}; {remedy}")
        for other, column in self.found.items():
            if column == matches[0]:
                raise InputError(f"{key}: column {choice!r} is already `{other}`; choose another")
        return matches[0]
