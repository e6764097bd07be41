"""Reads a remote file by ranges, through a cache of blocks that all its open streams share.

A reader opens a file several times: for its first bytes, its footer, its layout and its rows. With
the cache, each byte still crosses the network once.
"""

import io
import os
import threading
from collections import OrderedDict
from typing import Any

from beam_graphsketch.errors import InputError
from beam_graphsketch.io.storage.stores import store_of

# The least that one request fetches. Below this size, a request's time is all latency.
_BLOCK_BYTES = 2**16
# This holds the top of a text file, or the footer and a buffer for each column of a Parquet file.
_CACHED_BLOCKS = 2**25 // _BLOCK_BYTES
# A request must fit into the cache several times.
_MAX_REQUEST_BYTES = 2**23
# Reading ahead saves requests, but up to this much is fetched in vain at the end of each split.
_MAX_READ_AHEAD_BYTES = 2**22


class Download:
    """A remote file, with the blocks of it that were used last."""

    def __init__(self, path: str) -> None:
        self._ranges = store_of(path).ranges(path)
        self.size = self._ranges.size
        self._blocks: OrderedDict[int, bytes] = OrderedDict()
        self._lock = threading.Lock()

    def read(self, start: int, stop: int, wanted_stop: int) -> bytes:
        """Returns the bytes from `start` to `stop`. A request goes on as far as `wanted_stop`."""
        stop = min(stop, self.size)
        parts = []
        with self._lock:
            while start < stop:
                number, offset = divmod(start, _BLOCK_BYTES)
                if number not in self._blocks:
                    self._fetch(number, max(stop, wanted_stop))
                self._blocks.move_to_end(number)
                parts.append(self._blocks[number][offset : offset + stop - start])
                start += len(parts[-1])
        return b"".join(parts)

    def close(self) -> None:
        self._blocks.clear()
        self._ranges.close()

    def _fetch(self, first: int, wanted_stop: int) -> None:
        """Fetches the blocks from `first` on, up to `wanted_stop` or to one that is cached."""
        start = first * _BLOCK_BYTES
        limit = min(wanted_stop, start + _MAX_REQUEST_BYTES, self.size)
        end = first + 1
        while end * _BLOCK_BYTES < limit and end not in self._blocks:
            end += 1
        stop = min(end * _BLOCK_BYTES, self.size)
        data = b""
        while start + len(data) < stop:
            part = self._ranges.fetch(start + len(data), stop)
            if not part:
                raise InputError("the file became shorter while it was read")
            data += part
        for number in range(first, end):
            offset = (number - first) * _BLOCK_BYTES
            self._blocks[number] = data[offset : offset + _BLOCK_BYTES]
        while len(self._blocks) > _CACHED_BLOCKS:
            self._blocks.popitem(last=False)


class DownloadStream(io.BufferedIOBase):
    """A seekable stream over a `Download`. The longer it is read in order, the more it fetches."""

    mode = "rb"

    def __init__(self, download: Download, owns_download: bool) -> None:
        self._download = download
        self._owns_download = owns_download
        self._position = 0
        self._last_seek = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        origins = {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: self._download.size}
        position = origins[whence] + offset
        if position < 0:
            raise OSError("the file is too short, or damaged")
        if position != self._position:
            self._last_seek = position
        self._position = position
        return position

    def read(self, size: int | None = -1) -> bytes:
        start = self._position
        stop = self._download.size if size is None or size < 0 else start + size
        ahead = min(start - self._last_seek, _MAX_READ_AHEAD_BYTES)
        data = self._download.read(start, stop, start + ahead)
        self._position += len(data)
        return data

    def read1(self, size: Any = -1) -> bytes:
        return self.read(size if size >= 0 else _BLOCK_BYTES)

    def close(self) -> None:
        if self._owns_download and not self.closed:
            self._download.close()
        super().close()
