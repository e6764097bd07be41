"""Converts updates from the forms that users give into the validated table that sketches take."""

import contextlib
import functools
import math
import operator
import uuid
from collections.abc import Callable, Iterable, Mapping, Sequence
from decimal import Decimal
from typing import Any, NamedTuple, NoReturn, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from beam_graphsketch.errors import InputError
from beam_graphsketch.parameters import MAX_ID_BYTES
from beam_graphsketch.sketches.ids import typed_ids
from beam_graphsketch.sketches.ids.mixed_ids import warn_of_mixed_bytes
from beam_graphsketch.sketches.one_sparse import MAX_MULTIPLICITY

Batch: TypeAlias = pa.Table | pa.RecordBatch

OPERATION_FIELDS = ("op", "action", "operation")
"""Field names under which logs often say whether a row inserts or deletes."""
_FIELDS = ("src", "dst", "delta", "weight")
_ID_TYPES = "64-bit integers or text, or else UUIDs, bytes or whole decimals"
# The longest bytes whose name, with two digits for each byte, is still a valid text id.
_MAX_BINARY_ID_BYTES = (MAX_ID_BYTES - len(typed_ids.BYTES_PREFIX)) // 2


class EdgeUpdate(NamedTuple):
    """An update that adds `delta` copies of the undirected edge between `src` and `dst`.

    Attributes:
        src: The id of one end: a 64-bit integer, text, a UUID, bytes or a whole decimal.
        dst: The id of the other end.
        delta: The change in the edge's multiplicity: 1 inserts a copy, and -1 deletes one.
        weight: A positive, finite number, or zero where weights are not used. A deletion carries
            the weight of its insertion.
        time: When the update happened, for the transforms that use it. Sketches ignore it.
    """

    src: Any
    dst: Any
    delta: int = 1
    weight: float = 1.0
    time: Any = None


class BadValue(InputError):
    """One value of a column is invalid. `row` lets the caller report where it came from."""

    def __init__(self, problem: str, row: int = 0) -> None:
        super().__init__(problem)
        self.row = row


class _ZeroWeight(BadValue):
    """A weight is zero where weights are used."""


def checked_updates(batch: Batch, allows_zero_weight: bool = False) -> pa.Table:
    """Validates a batch, and returns its `src`, `dst` and any `delta` and `weight` columns.

    Ids keep their kind, and validating the result again changes nothing.

    Args:
        batch: The updates.
        allows_zero_weight: Whether a weight may be zero. A caller allows that if it uses no
            weights, or if it hands the updates to one that validates them again.

    Raises:
        InputError: If a column is missing or of the wrong type. For one bad value it is `BadValue`.
    """
    for name in ("src", "dst"):
        if name not in batch.schema.names:
            raise InputError(f"there is no column {name!r} among {batch.schema.names}")
    _check_change_fields(tuple(batch.schema.names))
    checks: dict[str, Callable[[str, Any], Any]] = {
        "src": _checked_id_column,
        "dst": _checked_id_column,
        "delta": _checked_deltas,
        "weight": functools.partial(_checked_weights, allows_zero=allows_zero_weight),
    }
    columns = {}
    try:
        for name in _FIELDS:
            if name not in batch.schema.names:
                continue
            column = _decoded_unless_text(batch[name])
            if column.null_count:
                refuse_first(column.is_null(), f"{name} is null")
            columns[name] = checks[name](name, column)
    except BadValue as error:
        src, dst = (batch[name][error.row].as_py() for name in ("src", "dst"))
        problem = f"{error}, in the update of edge {typed_ids.shown_edge(src, dst)}"
        if isinstance(error, _ZeroWeight):
            problem += (
                "; weights count here, so drop such edges and keep their vertices with --min-weight"
                " (in Python, min_weight of ReadEdges)"
            )
        raise BadValue(problem, error.row) from None
    return pa.table(columns)


def detached(batch: Batch) -> pa.Table:
    """Copies the batch's numeric columns, which may be views of arrays that the caller reuses."""
    columns = []
    for name, column in zip(batch.schema.names, pa.table(batch).columns, strict=True):
        if name in _FIELDS and pa.types.is_primitive(column.type) and not column.null_count:
            column = column.to_numpy().copy()
        columns.append(column)
    return pa.table(columns, names=batch.schema.names)


def as_batch(updates: Batch | Iterable[Any]) -> Batch:
    """Returns an Arrow batch as it is, and converts rows to a table."""
    return updates if isinstance(updates, Batch) else table_of_rows(list(updates))


def checked_ids(column: Any) -> pa.ChunkedArray:
    """Validates a column of ids by the same rules as the ids of updates."""
    return checked_updates(pa.table({"src": column, "dst": column}))["src"]


def dictionary_decoded(column: Any) -> Any:
    """Decodes a dictionary-encoded column, and returns any other as it is."""
    return column.cast(column.type.value_type) if pa.types.is_dictionary(column.type) else column


def table_of_rows(rows: Sequence[Any]) -> pa.Table:
    """Builds a table from `EdgeUpdate`s, tuples in that order, or dicts or rows with fields."""
    if not rows:
        return pa.table({end: pa.array([], pa.int64()) for end in ("src", "dst")})
    kinds = set(map(type, rows))
    if kinds == {EdgeUpdate} or (kinds == {tuple} and set(map(len, rows)) in ({2}, {3}, {4})):
        width = len(rows[0])
    else:
        rows = list(map(as_update, rows))
        width = len(EdgeUpdate._fields)
    # All fields go into one flat list, so that each column is a strided slice of it.
    values: list[Any] = functools.reduce(operator.iadd, rows, [])
    return table_of_columns({name: values[at::width] for at, name in enumerate(_FIELDS[:width])})


def table_of_columns(columns: Mapping[str, Any]) -> pa.Table:
    """Builds a table from sequences, arrays, or scalars that hold for every row.

    NumPy arrays are copied.
    """
    lengths = {len(column) for column in columns.values() if not _is_scalar(column)}
    if len(lengths) > 1:
        raise InputError(f"the columns of the updates differ in length: {sorted(lengths)}")
    length = lengths.pop() if lengths else 1
    arrays = {}
    for name, column in columns.items():
        if _is_scalar(column):
            arrays[name] = pa.repeat(array_of(name, [column])[0], length)
        else:
            arrays[name] = array_of(name, column)
    return pa.table(arrays)


def as_update(row: Any) -> EdgeUpdate:
    """Converts a tuple, a list, a dict or a row with named fields. It does not check the values."""
    if isinstance(row, EdgeUpdate):
        return row
    if hasattr(row, "src") and hasattr(row, "dst"):
        _check_change_fields(tuple(getattr(row, "_fields", getattr(row, "__dict__", ()))))
        delta = getattr(row, "delta", 1)
        weight = getattr(row, "weight", 1.0)
        return EdgeUpdate(row.src, row.dst, delta, weight, getattr(row, "time", None))
    if isinstance(row, Mapping) and "src" in row and "dst" in row:
        _check_change_fields(tuple(row))
        delta = row.get("delta", 1)
        weight = row.get("weight", 1.0)
        return EdgeUpdate(row["src"], row["dst"], delta, weight, row.get("time"))
    if isinstance(row, tuple | list) and not hasattr(row, "_fields") and 2 <= len(row) <= 5:
        return EdgeUpdate(*row)
    raise InputError(
        f"{row!r:.200} is not an update: give (src, dst), (src, dst, delta), an EdgeUpdate,"
        " a dict or row with the fields src and dst, or an Arrow table of them"
    )


def is_plainly_valid(update: EdgeUpdate) -> bool:
    """A quick test that accepts most valid updates and no invalid one.

    An update that it rejects must go through `checked_updates`.
    """
    src, dst, delta, weight, _ = update
    return (
        (0 <= src < 2**63 if type(src) is int else _is_short_ascii(src))
        and (0 <= dst < 2**63 if type(dst) is int else _is_short_ascii(dst))
        and type(delta) is int
        and abs(delta) <= MAX_MULTIPLICITY
        and type(weight) is float
        and 0 < weight < math.inf
    )


def _is_short_ascii(value: Any) -> bool:
    return type(value) is str and value.isascii() and len(value) <= MAX_ID_BYTES


def is_text(column: pa.Array | pa.ChunkedArray) -> bool:
    """Whether a column holds strings, plain or dictionary-encoded."""
    kind = column.type.value_type if pa.types.is_dictionary(column.type) else column.type
    return kind in (pa.string(), pa.large_string(), pa.string_view())


def refuse_first(bad: Any, problem: str, values: Any = None) -> NoReturn:
    """Raises `BadValue` for the first row that the mask `bad` marks, quoting it from `values`."""
    row = pc.index(bad, True).as_py()
    raise BadValue(problem if values is None else f"{problem}: {values[row].as_py()!r:.100}", row)


def converted(values: Any, convert: Callable[[Any], Any], problem: str) -> Any:
    """Returns `convert(values)`, or raises `BadValue` for the first row that Arrow cannot convert.

    Arrow does not say which row that is, so it is found by bisection.
    """
    try:
        return convert(values)
    except pa.ArrowInvalid:
        start = 0
        stop = len(values)
    while stop - start > 1:
        middle = (start + stop) // 2
        try:
            convert(values[start:middle])
            start = middle
        except pa.ArrowInvalid:
            stop = middle
    raise BadValue(f"{problem}: {values[start].as_py()!r:.100}", start)


@functools.lru_cache(64)
def _check_change_fields(names: tuple[Any, ...]) -> None:
    """Refuses updates that have a field such as `op` or `Delta`, but no `delta`.

    Ignoring such a field would turn its deletions into insertions.
    """
    if "delta" in names:
        return
    for name in names:
        if str(name).lower() in ("delta", *OPERATION_FIELDS):
            raise InputError(
                f"updates have the field {name!r} but no 'delta'; give them a delta of 1 to insert"
                " or -1 to delete"
            )


def _decoded_unless_text(column: Any) -> Any:
    """Decodes a dictionary-encoded column, unless it is text whose dictionary has no null."""
    if not pa.types.is_dictionary(column.type):
        return column
    chunks = column.chunks if isinstance(column, pa.ChunkedArray) else [column]
    if is_text(column) and not any(chunk.dictionary.null_count for chunk in chunks):
        return column
    return column.cast(column.type.value_type)


def _checked_id_column(name: str, column: Any) -> Any:
    if column.type == pa.string_view():  # which few of Arrow's functions take
        column = column.cast(pa.large_string())
    if is_text(column):
        return _checked_id_lengths(name, column)
    if column.type == pa.uint64():
        return column
    if typed_ids.is_uuid(column.type):
        return column
    if typed_ids.is_bytes(column.type):
        return _checked_bytes(name, column.cast(pa.large_binary()))
    if pa.types.is_decimal(column.type):
        return _checked_decimals(name, column)
    if not pa.types.is_integer(column.type) and column.type != pa.null():
        raise InputError(
            f"{name} holds {column.type} values, but ids must be integers or text, or else UUIDs,"
            " bytes or whole decimals"
        )
    return column.cast(pa.int64()) if len(column) else pa.array([], pa.int64())


def _checked_bytes(name: str, ids: Any) -> Any:
    is_long = pc.greater(pc.binary_length(ids), _MAX_BINARY_ID_BYTES)
    if pc.any(is_long).as_py():
        refuse_first(is_long, f"{name} is longer than the limit of {_MAX_BINARY_ID_BYTES} bytes")
    return ids


def _checked_decimals(name: str, ids: Any) -> Any:
    """Returns the decimals with a scale of 0."""
    is_narrow = ids.type.precision - ids.type.scale <= typed_ids.NARROW_DECIMAL.precision
    whole = typed_ids.NARROW_DECIMAL if is_narrow else typed_ids.WIDE_DECIMAL
    return converted(ids, lambda part: part.cast(whole), f"{name} is not a whole number")


def _checked_id_lengths(name: str, ids: Any) -> Any:
    chunks = ids.chunks if isinstance(ids, pa.ChunkedArray) else [ids]
    texts = (chunk.dictionary if pa.types.is_dictionary(ids.type) else chunk for chunk in chunks)
    if any((pc.max(pc.binary_length(text)).as_py() or 0) > MAX_ID_BYTES for text in texts):
        is_long = pc.greater(pc.binary_length(ids.cast(pa.large_string())), MAX_ID_BYTES)
        if pc.any(is_long).as_py():
            refuse_first(is_long, f"{name} is longer than the limit of {MAX_ID_BYTES} bytes")
    return ids


def _checked_deltas(name: str, column: Any) -> Any:
    if not pa.types.is_signed_integer(column.type):
        column = as_numbers(name, column, pa.int64(), "an integer")
    if column.type == pa.int64() and len(column):
        extremes = pc.min_max(column).as_py()
        if max(-extremes["min"], extremes["max"]) > MAX_MULTIPLICITY:
            bad = pc.or_(pc.less(column, -MAX_MULTIPLICITY), pc.greater(column, MAX_MULTIPLICITY))
            refuse_first(bad, f"{name} is past the limit of {MAX_MULTIPLICITY} either way", column)
    return column


def _checked_weights(name: str, column: Any, allows_zero: bool) -> Any:
    column = as_numbers(name, column, pa.float64(), "a number")
    is_enough = pc.greater_equal(column, 0.0) if allows_zero else pc.greater(column, 0.0)
    bad = pc.invert(pc.and_(pc.is_finite(column), is_enough))
    if pc.any(bad).as_py():
        row = pc.index(bad, True).as_py()
        weight = column[row].as_py()
        error_type = _ZeroWeight if weight == 0 else BadValue
        raise error_type(f"{name} is not positive and finite: {weight!r}", row)
    return column


def as_numbers(name: str, column: Any, kind: pa.DataType, meaning: str) -> Any:
    """Casts numbers or numeric text to the type `kind`, which `meaning` names in an error."""
    numeric = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal, pa.types.is_null)
    if is_text(column):
        column = pc.utf8_ltrim(column.cast(pa.large_string()), "+")
    elif not any(test(column.type) for test in numeric):
        raise InputError(f"{name} holds {column.type} values, but each must be {meaning}")
    exact = kind == pa.int64()
    return converted(column, lambda part: part.cast(kind, safe=exact), f"{name} is not {meaning}")


def _is_scalar(value: Any) -> bool:
    return isinstance(value, str | bytes | bytearray) or not hasattr(value, "__len__")


def array_of(name: str, values: Any) -> Any:
    """Converts the values of the column `name` to Arrow, without rounding any id to a float."""
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return values
    if hasattr(values, "__array__"):
        values = np.array(values, subok=True)  # Arrow would share memory that the caller may change
        if values.dtype.kind == "S":  # which Arrow would cut off at the first zero byte
            values = values.tolist()
    with contextlib.suppress(pa.ArrowException, OverflowError, TypeError, UnicodeError):
        array = pa.array(values)
        if pa.types.is_decimal128(array.type) and array.type.scale == 0:
            # The inferred precision would differ from batch to batch.
            return array.cast(typed_ids.NARROW_DECIMAL)
        # Arrow takes text among bytes for bytes, and 16 of either among UUIDs for a UUID.
        may_hide_mixture = typed_ids.is_bytes(array.type) or typed_ids.is_uuid(array.type)
        if not may_hide_mixture or len(set(map(type, values)) - {type(None)}) <= 1:
            return array
    if name in ("delta", "weight", "time"):
        return pa.array([None if value is None else str(value) for value in values], pa.string())
    return _array_of_mixed_ids([_single_id(name, value) for value in values])


def _array_of_mixed_ids(ids: list[Any]) -> pa.Array:
    """Converts valid ids to the narrowest type that holds them all, which Arrow cannot infer."""
    types = set(map(type, ids)) - {type(None)}
    if types <= {int}:
        for kind in (pa.int64(), pa.uint64()):
            with contextlib.suppress(OverflowError):
                return pa.array(ids, kind)
    if types == {bytes}:
        return pa.array(ids, pa.large_binary())
    if types == {uuid.UUID}:
        storage = pa.array([None if one is None else one.bytes for one in ids], pa.binary(16))
        return pa.ExtensionArray.from_storage(pa.uuid(), storage)
    names = pa.array([None if one is None else typed_ids.name_of(one) for one in ids], pa.string())
    if Decimal in types and types <= {Decimal, int}:
        return typed_ids.decimals_of(names)
    if bytes in types:
        warn_of_mixed_bytes()
    return names


def _single_id(name: str, value: Any) -> int | str | bytes | uuid.UUID | Decimal | None:
    """Validates one id and returns it as a plain Python value. A null is refused later."""
    if isinstance(value, str):
        try:
            value.encode()
        except UnicodeError:
            raise InputError(f"{name} {value!r:.100} is not valid Unicode text") from None
        return value
    if value is None:
        return None
    if isinstance(value, bytes | bytearray):
        return bytes(value)
    if isinstance(value, uuid.UUID):
        return uuid.UUID(int=value.int)
    if isinstance(value, Decimal) and typed_ids.is_whole(value):
        return Decimal(value)
    is_integer = isinstance(value, int | np.integer) and not isinstance(value, bool)
    if is_integer and -(2**63) <= int(value) < 2**64:
        return int(value)
    raise InputError(f"{name} {value!r:.100} is not an id: ids are {_ID_TYPES}")
