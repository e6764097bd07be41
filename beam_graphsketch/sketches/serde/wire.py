"""The bytes of a sketch: a tag, a format version, a sequence of integer arrays and a checksum.

docs/sketches.md specifies the layout.
"""

import struct
import zlib
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from beam_graphsketch.errors import InputError
from beam_graphsketch.runtime.jit import Bytes, Floats, Integers, Words

FORMAT_VERSION = 2
"""The latest version. A type of sketch goes on writing the version in which it last changed."""
DAMAGED = "the sketch's bytes are damaged or cut short"

_HEADER = struct.Struct("<4sH")
_ARRAY = struct.Struct("<BI")
_CHECKSUM = struct.Struct("<I")


def encode(tag: bytes, arrays: Sequence[ArrayLike], version: int = 1) -> bytes:
    """Returns the header and the arrays as bytes, without a checksum.

    Each array is stored with the fewest bytes per item that hold all its items: 0, 1, 2, 4 or 8.
    Floats and unsigned integers are stored as the signed integers with the same bits.
    """
    buffers: list[bytes | memoryview] = [_HEADER.pack(tag, version)]
    for array in map(_signed, arrays):
        if len(array) >= 2**32:
            raise InputError("this sketch is too large for one string of bytes; split it first")
        width = _width(array)
        buffers.append(_ARRAY.pack(width, len(array)))
        if width:
            buffers.append(np.ascontiguousarray(array, f"<i{width}").data)
    return b"".join(buffers)


def encoded_size(arrays: Sequence[ArrayLike]) -> int:
    """Returns the length of what `encode` would return, without building it."""
    return _HEADER.size + sum(_ARRAY.size + _width(one) * len(one) for one in map(_signed, arrays))


def seal(payload: bytes) -> bytes:
    """Appends a CRC-32 checksum."""
    return payload + _CHECKSUM.pack(zlib.crc32(payload))


def unseal(data: bytes, tag: bytes) -> memoryview:
    """Checks the tag, the version and the checksum, and returns the bytes before the checksum."""
    view = memoryview(data)
    _check_header(view, tag)
    payload = view[: -_CHECKSUM.size]
    checksum = view[-_CHECKSUM.size :]
    require(_CHECKSUM.pack(zlib.crc32(payload)) == checksum)
    return payload


def require(condition: object) -> None:
    """Raises the `InputError` for damaged bytes unless the condition holds."""
    if not condition:
        raise InputError(DAMAGED)


class Reader:
    """Reads the arrays of `encode` in order, and returns copies.

    The caller gives the length that it expects of each. Any other length means that the bytes are
    damaged.
    """

    def __init__(self, payload: bytes | memoryview, tag: bytes) -> None:
        self._rest = memoryview(payload)
        _check_header(self._rest, tag)
        self.version: int = _HEADER.unpack(self._take(_HEADER.size))[1]

    def integers(self, length: int) -> Integers:
        return self._next(length).astype(np.int64)

    def words(self, length: int) -> Words:
        return self.integers(length).view(np.uint64)

    def floats(self, length: int) -> Floats:
        return self.integers(length).view(np.float64)

    def octets(self, length: int) -> Bytes:
        return self._next(length).astype(np.int8).view(np.uint8)

    def finish(self) -> None:
        """Checks that no bytes are left over."""
        require(len(self._rest) == 0)

    @property
    def remaining(self) -> int:
        """The number of bytes that have not been read yet."""
        return len(self._rest)

    def _next(self, length: int) -> NDArray[np.signedinteger]:
        width, stored = _ARRAY.unpack(self._take(_ARRAY.size))
        require(stored == length and width in (0, 1, 2, 4, 8))
        if width == 0:
            return np.zeros(length, np.int8)
        return np.frombuffer(self._take(width * length), f"<i{width}")

    def _take(self, size: int) -> memoryview:
        require(size <= len(self._rest))
        taken = self._rest[:size]
        self._rest = self._rest[size:]
        return taken


def _check_header(data: memoryview, tag: bytes) -> None:
    if data[: len(tag)] != tag:
        raise InputError("these bytes are not a sketch of this kind")
    require(len(data) >= _HEADER.size)
    version = _HEADER.unpack_from(data)[1]
    if version > FORMAT_VERSION:
        raise InputError(
            f"the sketch has format version {version}, and this release reads up to"
            f" {FORMAT_VERSION}; upgrade beam_graphsketch"
        )


def _signed(values: ArrayLike) -> NDArray[np.signedinteger]:
    array = np.asarray(values).reshape(-1)
    return array.view(f"i{array.itemsize}")


def _width(array: NDArray[np.signedinteger]) -> int:
    """Returns the fewest bytes per item that hold all items, or 0 if all are zero."""
    if len(array) == 0:
        return 0
    if not -(2**31) <= int(array[0]) < 2**31:  # hashes, which need no scan
        return 8
    lowest = int(array.min())
    highest = int(array.max())
    if lowest == highest == 0:
        return 0
    return next(size for size in (1, 2, 4, 8) if max(~lowest, highest) < 1 << 8 * size - 1)
