"""Recognises the tables of a data lake, and loads the snapshot of a Delta table.

The folder of such a table also holds files whose rows have been deleted or rewritten. Only the
table's log says which files count.
"""

import json
import os
import re
import shutil
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import islice
from typing import Any, NamedTuple
from urllib.parse import unquote

import pyarrow as pa

from beam_graphsketch.errors import InputError
from beam_graphsketch.io.storage.file import DELTA_LOG, File, open_file, partition_of
from beam_graphsketch.io.storage.stores import is_local, naming_errors, store_of

DELTA = "Delta"
# The folder that marks each kind of table, and a pattern for a name that must be in it. Delta is
# first, since a Delta table may also carry metadata for the other two.
MARKERS = {
    DELTA_LOG: (DELTA, re.compile(r"\d{20}\.|_last_checkpoint")),
    ".hoodie": ("Hudi", re.compile(r".")),
    "metadata": (
        "Iceberg",
        re.compile(r"(v\d+|\d+-[\w-]+)(\.gz)?\.metadata\.json|version-hint\.text|snap-\d+-.*avro"),
    ),
}
# One page of a listing. A folder that happens to be called `metadata` can be of any size.
_MAX_MARKER_ENTRIES = 1000
# The features that leave a table readable as the Parquet files of its snapshot. The first two are
# looked at more closely.
_READER_FEATURES = {
    "columnMapping", "deletionVectors", "timestampNtz", "typeWidening", "typeWidening-preview",
    "v2Checkpoint", "vacuumProtocolCheck", "variantType", "variantType-preview",
}  # fmt: skip
# The commits of a log are small, so the time to fetch them is mostly latency.
_FETCHING_THREADS = 8
_EXPORT_ADVICE = "export its current rows to Parquet, and read those"


class Snapshot(NamedTuple):
    """One version of a Delta table."""

    version: int
    files: dict[str, File]
    """The data files of that version, by their paths."""


def kind_of_table(root: str, marker: str) -> str | None:
    """Returns the kind of table that `root` is by its folder `marker`, or None if it is none."""
    kind, telltale = MARKERS[marker]
    folder = f"{root}{marker}/"
    # A user may be allowed to read an input, and not the folders above it.
    with suppress(InputError), naming_errors(folder):
        entries = store_of(root).entries(folder, _MAX_MARKER_ENTRIES)
        for entry in islice(entries, _MAX_MARKER_ENTRIES):
            if telltale.match(entry.path[len(folder) :]):
                return kind
    return None


def unread_table_error(root: str, kind: str) -> InputError:
    """Returns the refusal of an Iceberg or Hudi table."""
    return InputError(
        f"{root.rstrip('/')}: this is an Apache {kind} table, which is not read, because its folder"
        f" also holds deleted and superseded rows; {_EXPORT_ADVICE}"
    )


def snapshot_of(root: str, version: int | None = None) -> Snapshot:
    """Returns a version of the Delta table in the folder `root`, by default the latest.

    The log of a remote table is first copied to a temporary folder. So it is read through the same
    filesystem and with the same credentials as the data, which deltalake would not do by itself.
    """
    with naming_errors(root.rstrip("/")), tempfile.TemporaryDirectory() as copy:
        try:
            import deltalake
        except ImportError:
            raise InputError(
                "this is a Delta table, whose folder also holds superseded rows; to read its"
                " current ones, pip install 'beam_graphsketch[delta]'"
            ) from None
        if not is_local(root):
            _copy_log(root, copy, version)
        try:
            table = deltalake.DeltaTable(root if is_local(root) else copy, version=version)
            actions = pa.table(table.get_add_actions(flatten=True))
        except Exception as error:  # The errors of deltalake have no common base.
            cause = str(error).partition("\n")[0]
            raise InputError(f"the log of this Delta table cannot be read: {cause}") from None
        _check_features(table, actions)
        files = _files_of(root, table, actions)
        return Snapshot(table.version(), {file.path: file for file in files})


def _copy_log(root: str, copy: str, version: int | None) -> None:
    """Copies a table's log from its last checkpoint on, or all of it if `version` is older."""
    log = f"{root}{DELTA_LOG}/"
    store = store_of(root)
    entries = [*store.entries(log), *store.entries(log + "_sidecars/")]
    names = {entry.path[len(log) :] for entry in entries if not entry.is_folder}
    first = 0
    if "_last_checkpoint" in names:
        with (
            open_file(log + "_last_checkpoint") as source,
            suppress(KeyError, TypeError, ValueError),
        ):
            first = int(json.loads(source.read())["version"])
    has_checkpoint = any(name.startswith(f"{first:020}.checkpoint") for name in names)
    if not has_checkpoint or (version is not None and version < first):
        first = 0
    wanted = [
        name
        for name in names
        if re.fullmatch(r"_sidecars/[\w.-]+\.parquet", name)
        or (re.fullmatch(r"\d{20}[\w.-]*\.(json|parquet)", name) and int(name[:20]) >= first)
    ]
    os.makedirs(os.path.join(copy, DELTA_LOG, "_sidecars"))

    def fetch(name: str) -> None:
        with open_file(log + name) as source, open(os.path.join(copy, DELTA_LOG, name), "wb") as to:
            shutil.copyfileobj(source, to)

    with ThreadPoolExecutor(_FETCHING_THREADS) as pool:
        list(pool.map(fetch, wanted))


def _check_features(table: Any, actions: pa.Table) -> None:
    """Raises if the rows of the table are not simply those of its files."""
    features = set(table.protocol().reader_features or ())
    if unknown := sorted(features - _READER_FEATURES):
        raise InputError(
            f"this Delta table has the feature {unknown[0]}, which is not read; {_EXPORT_ADVICE}"
        )
    if "deletionVectors" in features and len(actions):
        # Older versions of deltalake do not tell whether any file has a deletion vector.
        column = "deletion_vector.cardinality"
        if column not in actions.column_names or any(actions[column].to_pylist()):
            raise InputError(
                "this Delta table has deletion vectors, which are not read; rewrite its files with"
                f" REORG TABLE ... APPLY (PURGE), or {_EXPORT_ADVICE}"
            )


def _column_names(table: Any) -> dict[str, str]:
    """Returns the current name of each stored column, or nothing if the table maps no names."""
    mode = table.metadata().configuration.get("delta.columnMapping.mode", "none")
    if mode == "none":
        return {}
    fields = json.loads(table.schema().to_json())["fields"]
    if mode != "name":
        raise InputError(
            f"this Delta table has column mapping by {mode}, which is not read; {_EXPORT_ADVICE}"
        )
    key = "delta.columnMapping.physicalName"
    return {field["metadata"].get(key, field["name"]): field["name"] for field in fields}


def _files_of(root: str, table: Any, actions: pa.Table) -> list[File]:
    names = _column_names(table)
    column_names = tuple(names.items())
    values = {}
    for column in actions.column_names:
        if column.startswith("partition."):
            name = column.removeprefix("partition.")
            values[names.get(name, name)] = actions[column].cast(pa.string()).to_pylist()
    outer = dict(partition_of(root))
    files = []
    for row, stored in enumerate(actions["path"].to_pylist()):
        partition = outer | {name: column[row] for name, column in values.items()}
        size = actions["size_bytes"][row].as_py()
        files.append(File(_path_of(root, stored), size, tuple(partition.items()), column_names))
    return files


def _path_of(root: str, stored: str) -> str:
    """Resolves the URI of a data file. It is absolute in a shallow clone of another table."""
    path = unquote(stored)
    if stored.startswith(("file:", "/")):
        return re.sub(r"^file:/*", "/", path)
    return root + path if is_local(stored) else re.sub(r"^s3[an]:", "s3:", path)
