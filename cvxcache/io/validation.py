"""Validation of a table against its schema, with one message that names the field."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from cvxcache.core.errors import InputError, suggest

Schema = TypeVar("Schema", bound=BaseModel)
Place = tuple[str | int, ...]
Error = Mapping[str, Any]

_EXPECTED = {
    "float_type": "a number",
    "float_parsing": "a number",
    "int_type": "a whole number",
    "int_parsing": "a whole number",
    "int_from_float": "a whole number",
    "string_type": "text in quotes",
    "bool_type": "true or false",
    "bool_parsing": "true or false",
    "list_type": "a list",
    "tuple_type": "a list",
    "sequence_str": "a list",
    "is_instance_of": "a list",  # what a field of type Sequence reports
    "dict_type": "a table",
    "model_type": "a table",
    "model_attributes_type": "a table",
    "literal_error": "{expected}",
}
_RULES = {
    "finite_number": "must be a finite number",
    "greater_than": "must be greater than {gt:g}",
    "greater_than_equal": "must be at least {ge:g}",
    "less_than": "must be less than {lt:g}",
    "less_than_equal": "must be at most {le:g}",
    "too_short": "must have {min_length} or more entries",
    "too_long": "must have {max_length} entries at most",
    "string_too_short": "must not be empty",
}


def validated(schema: type[Schema], table: Mapping[str, Any]) -> Schema:
    """Return `table` as an instance of `schema`, or raise its most telling error."""
    try:
        return schema.model_validate(table)
    except ValidationError as failure:
        places: dict[Place, list[Error]] = {}
        for error in failure.errors(include_url=False):
            places.setdefault(_place(table, error), []).append(error)
    # A misspelt key is also a missing one, so unknown keys come first.
    for place, errors in places.items():
        if errors[0]["type"] == "extra_forbidden" and place[-1] not in _keys(schema, place[:-1]):
            raise InputError(f"{_written(place)}: unknown key; {_remedy(schema, place)}")
    # Each side of a union fails in its own way, and the side that went deepest was meant.
    place = next(iter(places))
    for other in places:
        if other[: len(place)] == place:
            place = other
    raise InputError(_message(schema, place, places[place]))


def _place(table: Any, error: Error) -> Place:
    """Return where an error is in the data, without the names of the sides of a union."""
    place = []
    for depth, part in enumerate(error["loc"], 1):
        inside = isinstance(table, Mapping) and part in table
        if inside or (isinstance(table, list) and isinstance(part, int) and part < len(table)):
            table = table[part]
            place.append(part)
        elif error["type"] == "missing" and depth == len(error["loc"]):
            place.append(part)
    return tuple(place)


def _written(place: Place) -> str:
    parts = (f"[{part}]" if isinstance(part, int) else f".{part[:60]}" for part in place)
    return "".join(parts).removeprefix(".")


def _tables(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _tables(argument)


def _keys(schema: type[BaseModel], place: Place) -> dict[str, Any]:
    """Return the fields that the table at `place` may have."""
    keys = {field.alias or name: field for name, field in schema.model_fields.items()}
    for part in place:
        if part in keys:  # otherwise it is a position in a list, or a key of the user's own
            tables = list(_tables(keys[part].annotation))
            keys = {key: field for table in tables for key, field in _keys(table, ()).items()}
    return keys


def _remedy(schema: type[BaseModel], place: Place) -> str:
    key, top = str(place[-1]), _keys(schema, ())
    if key in top:
        return "move it to the top of the file, above the first [table]"
    remedy = suggest(key, _keys(schema, place[:-1]))
    homes = [name for name in top if key in _keys(schema, (name,))]
    return f"it belongs under {' or '.join(homes)}" if homes and "?" not in remedy else remedy


def _message(schema: type[BaseModel], place: Place, errors: Sequence[Error]) -> str:
    error = next((error for error in errors if error["type"] not in _EXPECTED), errors[0])
    kind, given, context = error["type"], error["input"], error.get("ctx", {})
    field = _written(place)
    if kind == "missing":
        about = getattr(_keys(schema, place[:-1]).get(str(place[-1])), "description", None)
        return f"{field}: missing; add it" + (f" ({about.rstrip('.')})" if about else "")
    if kind == "value_error":
        text = str(context["error"])
        own = text.split(": ")[0].split("[")[0].split(".")[0] in _keys(schema, place)
        return f"{field}{'.' if own else ': '}{text}" if field else text
    if kind in _EXPECTED:
        wanted = [_EXPECTED[side["type"]].format_map(side.get("ctx", {})) for side in errors]
        text = f"{field}: expected {' or '.join(dict.fromkeys(wanted))}, got {_shown(given)}"
        if "a list" in wanted and isinstance(given, Mapping):
            return f"{text}; write [[{field}]], with double brackets"
        quoted = isinstance(given, str) and given.replace(".", "", 1).isdigit()
        return f"{text}; remove the quotes" if quoted else text
    rule = _RULES[kind].format_map(context) if kind in _RULES else error["msg"]
    return f"{field}: {rule}, got {_shown(given)}"


def _shown(value: object) -> str:
    if isinstance(value, Mapping):
        return "a table"
    if isinstance(value, list | tuple):
        return f"a list of {len(value)}"
    if isinstance(value, int) and abs(value) > 1e30:
        return "a number too large to use"
    return str(value).lower() if isinstance(value, bool) else repr(value)[:60]
