"""Stores a result's promises as JSON in the metadata of its Arrow table.

The promises say which query made the result and what it guarantees. `verify` checks them.
"""

import json
from collections.abc import Iterable
from typing import Any

import pyarrow as pa

_KEY = b"graphsketch"


def promises_in(schema: pa.Schema) -> dict[str, Any]:
    """Returns the promises in a schema's metadata, or none if they are absent or malformed."""
    try:
        return dict(json.loads((schema.metadata or {}).get(_KEY, b"{}")))
    except (TypeError, ValueError):
        return {}


def with_promises(table: pa.Table, promises: dict[str, Any]) -> pa.Table:
    """Returns the table with these promises added to those that it has."""
    return table.replace_schema_metadata({_KEY: json.dumps(promises_in(table.schema) | promises)})


def common_metadata(schemas: Iterable[pa.Schema]) -> dict[bytes, bytes] | None:
    """Returns the metadata with several tables' promises, if all tables that have any agree."""
    found = {schema.metadata[_KEY] for schema in schemas if _KEY in (schema.metadata or {})}
    return {_KEY: found.pop()} if len(found) == 1 else None
