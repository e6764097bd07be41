"""Converts the record batches of a typed format, such as Parquet, to updates."""

import pyarrow as pa

from beam_graphsketch.errors import InputError
from beam_graphsketch.io.edges import missing
from beam_graphsketch.io.edges.bad_rows import bisect_bad_table_rows
from beam_graphsketch.io.edges.columns import is_id
from beam_graphsketch.io.edges.conversion import Converter
from beam_graphsketch.io.edges.dialects import dialect_of
from beam_graphsketch.io.edges.splits import FileSplit, Items
from beam_graphsketch.sketches.ingest.updates import is_text


class ColumnarLayout:
    """The roles of the columns in a file that has a schema.

    Attributes:
        names: The columns that have to be read.
        id_names: Those of them that hold ids.
    """

    def __init__(self, split: FileSplit, schema: pa.Schema) -> None:
        self._split = split
        self._converter = Converter(split, dialect_of(schema.names))
        indices = split.columns.role_indices(split.file, schema.names)
        if not indices:
            raise InputError("no column of the file itself has a role")
        # Validating an empty table reports an unusable type once, instead of for each row.
        nulls = {role: pa.nulls(0, schema.field(index).type) for role, index in indices.items()}
        self._converter.updates(nulls)
        self._by_role = {role: schema.names[index] for role, index in indices.items()}
        self.names = list(dict.fromkeys(self._by_role.values()))
        self.id_names = [name for role, name in self._by_role.items() if is_id(role)]

    def updates(self, batch: pa.RecordBatch, rows_before: int) -> Items:
        """Converts a batch to updates. `rows_before` offsets the positions of its bad rows."""
        table = pa.table({role: batch[name] for role, name in self._by_role.items()})
        converter = self._converter_for(table)

        def parse(rows: pa.Table) -> pa.Table:
            return converter.updates(dict(zip(rows.column_names, rows.columns, strict=True)))

        return bisect_bad_table_rows(self._split, table, rows_before, parse)

    def _converter_for(self, table: pa.Table) -> Converter:
        """Looks at the first ids of a batch, if it matters whether they are integers."""
        ids = {role: table[role] for role in table.column_names if is_id(role)}
        texts = filter(is_text, ids.values())
        if not any(missing.may_hold(column, missing.MARKERS) for column in texts):
            return self._converter
        sample = {role: column[: missing.SAMPLE_ROWS].to_pylist() for role, column in ids.items()}
        return self._converter.for_sample(sample)
