"""What made a result and what it promises, as JSON in its table's metadata. `verify` reads it."""

import json
from collections.abc import Iterable
from typing import Any

import pyarrow as pa

_KEY = b"graphsketch"


def promises_in(schema: pa.Schema) -> dict[str, Any]:
    try:
        return dict(json.loads((schema.metadata or {}).get(_KEY, b"{}")))
    except (TypeError, ValueError):
        return {}


def with_promises(table: pa.Table, promises: dict[str, Any]) -> pa.Table:
    """With these beside those that it has."""
    return table.replace_schema_metadata({_KEY: json.dumps(promises_in(table.schema) | promises)})


def common_metadata(schemas: Iterable[pa.Schema]) -> dict[bytes, bytes] | None:
    """The promises of several tables, if those that have any agree."""
    found = {schema.metadata[_KEY] for schema in schemas if _KEY in (schema.metadata or {})}
    return {_KEY: found.pop()} if len(found) == 1 else None
