"""Converts the record batches of a typed format, such as Parquet, to updates."""

import pyarrow as pa

from beam_graphsketch.io.edges.bad_rows import bisect_bad_table_rows
from beam_graphsketch.io.edges.columns import ENDPOINTS, updates_of
from beam_graphsketch.io.edges.splits import FileSplit, Items


class ColumnarLayout:
    """The roles of the columns in a file that has a schema.

    Attributes:
        names: The columns that have to be read.
        id_names: Those of them that hold ids.
    """

    def __init__(self, split: FileSplit, schema: pa.Schema) -> None:
        self._split = split
        indices = split.columns.role_indices(split.file, schema.names)
        # Validating an empty table reports an unusable type once, instead of for each row.
        nulls = {role: pa.nulls(0, schema.field(index).type) for role, index in indices.items()}
        updates_of(nulls, split.columns, split.date_order)
        self._by_role = {role: schema.names[index] for role, index in indices.items()}
        self.names = list(dict.fromkeys(self._by_role.values()))
        self.id_names = [self._by_role[end] for end in ENDPOINTS]

    def updates(self, batch: pa.RecordBatch, rows_before: int) -> Items:
        """Converts a batch to updates. `rows_before` offsets the positions of its bad rows."""

        def parse(rows: pa.Table) -> pa.Table:
            values = dict(zip(self._by_role, rows.columns, strict=True))
            return updates_of(values, self._split.columns, self._split.date_order)

        table = pa.table({role: batch[name] for role, name in self._by_role.items()})
        return bisect_bad_table_rows(self._split, table, rows_before, parse)
