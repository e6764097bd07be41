"""Converts UUIDs, bytes and whole decimals to their names and back.

The *name* of such an id is its one spelling as text. Sketches hash and store names as they do text
ids, so an id and its name are one vertex, and a result that was written as text matches its log.

    UUID       123e4567-e89b-12d3-a456-426614174000
    bytes      0x00ff, so that b"ann" and "ann" stay two vertices
    decimal    -12, as that integer prints

The names are part of the stored format.
"""

import binascii
import uuid
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from beam_graphsketch.runtime.jit import Bytes, Integers

NARROW_DECIMAL = pa.decimal128(38, 0)
WIDE_DECIMAL = pa.decimal256(76, 0)
BYTES_PREFIX = "0x"

UUID_NAME = "^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$"
BYTES_NAME = "^0x([0-9a-f]{2})*$"
DECIMAL_NAME = "^(0|-?[1-9][0-9]{0,75})$"

_UUID_LENGTH = 36
# The places in a UUID's name that hold a digit, and not a hyphen.
_UUID_DIGITS = np.delete(np.arange(_UUID_LENGTH), [8, 13, 18, 23])
# An error message cuts an id off after this many characters.
_SHOWN_LENGTH = 100


def is_uuid(data_type: pa.DataType) -> bool:
    return isinstance(data_type, pa.UuidType)


def is_bytes(data_type: pa.DataType) -> bool:
    """Whether a type is one of Arrow's binary types, of fixed or variable width."""
    is_variable = data_type in (pa.binary(), pa.large_binary(), pa.binary_view())
    return is_variable or pa.types.is_fixed_size_binary(data_type)


def is_typed(data_type: pa.DataType) -> bool:
    """Whether a type holds UUIDs, bytes or decimals."""
    return is_uuid(data_type) or is_bytes(data_type) or pa.types.is_decimal(data_type)


def name_of(value: Any) -> str:
    """Returns the name of one id. Any other value is converted with `str`."""
    if isinstance(value, bytes | bytearray):
        return BYTES_PREFIX + value.hex()
    if isinstance(value, Decimal) and is_whole(value):
        return str(int(value))
    return str(value)


def is_whole(value: Decimal) -> bool:
    """Whether a decimal is an integer that one of Arrow's decimal types can hold."""
    if not value.is_finite() or value.adjusted() >= WIDE_DECIMAL.precision:
        return False
    return value == value.to_integral_value()


def shown(value: Any) -> str:
    """Formats an id for a message. Only text is quoted."""
    is_named = isinstance(value, uuid.UUID | bytes | Decimal)
    return (name_of(value) if is_named else repr(value))[:_SHOWN_LENGTH]


def shown_edge(src: Any, dst: Any) -> str:
    """Formats the two ends of an edge for a message."""
    return f"({shown(src)}, {shown(dst)})"


def named(column: Any) -> Any:
    """Returns UUIDs, bytes or decimals as their names, and any other column as it is.

    Nulls stay null. Decimals must have a scale of 0, as they do once they are validated.
    """
    if not is_typed(column.type):
        return column
    if pa.types.is_decimal(column.type):
        return column.cast(pa.large_string())
    if isinstance(column, pa.ChunkedArray):
        return pa.chunked_array(map(named, column.chunks), pa.large_string())
    if is_uuid(column.type):
        names = _names_of_uuids(column.storage.cast(pa.large_binary()).fill_null(bytes(16)))
    else:
        names = _names_of_bytes(column.cast(pa.large_binary()))
    if column.null_count:
        return pc.if_else(column.is_valid(), names, pa.scalar(None, names.type))
    return names


def comparable(column: Any) -> Any:
    """Returns UUIDs as plain bytes, since Arrow can neither sort nor hash an extension type."""
    if not is_uuid(column.type):
        return column
    # Arrow's `min_element_wise` gives wrong results for slices of fixed-size binary.
    return column.cast(column.type.storage_type).cast(pa.large_binary())


def uuids_of(names: pa.LargeStringArray) -> pa.Array:
    """Reverses `named` for UUIDs."""
    text, _ = _contents(names)
    digits = text.reshape(-1, _UUID_LENGTH)[:, _UUID_DIGITS]
    buffers = [None, pa.py_buffer(binascii.unhexlify(digits.tobytes()))]
    storage = pa.Array.from_buffers(pa.binary(16), len(names), buffers)
    return pa.ExtensionArray.from_storage(pa.uuid(), storage)


def bytes_of(names: pa.LargeStringArray) -> pa.Array:
    """Reverses `named` for bytes."""
    digits, offsets = _contents(pc.utf8_slice_codeunits(names, len(BYTES_PREFIX)))
    return _array_of(pa.large_binary(), binascii.unhexlify(digits.data), offsets // 2)


def decimals_of(names: pa.LargeStringArray) -> pa.Array:
    """Reverses `named` for decimals. They have 128 bits if that is enough for all of them."""
    most_digits = pc.max(pc.binary_length(pc.utf8_ltrim(names, "-"))).as_py() or 0
    return names.cast(NARROW_DECIMAL if most_digits <= NARROW_DECIMAL.precision else WIDE_DECIMAL)


def text_buffers(names: pa.LargeStringArray) -> tuple[Bytes, Integers]:
    """Returns the UTF-8 bytes of the names, and the offsets that bound each one, without a copy."""
    _, offsets, text = names.buffers()
    bounds = np.frombuffer(offsets or bytes(8), np.int64)[names.offset :][: len(names) + 1]
    data = np.frombuffer(text or b"", np.uint8)
    # Numba compiles a kernel separately for writable and read-only arrays, so give it only one.
    bounds.flags.writeable = False
    data.flags.writeable = False
    return data, bounds


def _names_of_uuids(values: pa.LargeBinaryArray) -> pa.LargeStringArray:
    data, _ = _contents(values)
    digits = np.frombuffer(binascii.hexlify(data.data), np.uint8)
    text = np.full((len(values), _UUID_LENGTH), ord("-"), np.uint8)
    text[:, _UUID_DIGITS] = digits.reshape(-1, len(_UUID_DIGITS))
    offsets = _UUID_LENGTH * np.arange(len(values) + 1, dtype=np.int64)
    return _array_of(pa.large_string(), text.tobytes(), offsets)


def _names_of_bytes(values: pa.LargeBinaryArray) -> pa.LargeStringArray:
    data, offsets = _contents(values)
    digits = _array_of(pa.large_string(), binascii.hexlify(data.data), 2 * offsets)
    return pc.binary_replace_slice(digits, 0, 0, BYTES_PREFIX)


def _contents(values: pa.Array) -> tuple[Bytes, Integers]:
    """Works like `text_buffers`, but leaves out the bytes that lie outside a slice."""
    data, offsets = text_buffers(values)
    return data[offsets[0] : offsets[-1]], offsets - offsets[0]


def _array_of(data_type: pa.DataType, data: bytes, offsets: Integers) -> pa.Array:
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(data)]
    return pa.Array.from_buffers(data_type, len(offsets) - 1, buffers)
