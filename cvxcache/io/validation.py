"""Validation of a table against its schema, with one message that names the field."""

from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from cvxcache.core.errors import InputError

Schema = TypeVar("Schema", bound=BaseModel)


def validated(schema: type[Schema], table: Mapping[str, Any]) -> Schema:
    """Return `table` as an instance of `schema`."""
    try:
        return schema.model_validate(table)
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"{'.'.join(map(str, first['loc']))}: {first['msg']}") from None
