"""Unpacks a log from layers of compression and from zip and tar archives.

A layer is recognised by its first bytes, whatever the file is called. An archive must hold exactly
one log, beside any number of files that merely describe it.
"""

import io
import lzma
import re
import tarfile
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any, NamedTuple

import pyarrow as pa

from beam_graphsketch.errors import InputError

# The first block of a tar archive, which is also enough for every magic number.
_HEAD_BYTES = tarfile.BLOCKSIZE
# Each kind of layer, by a pattern for its first bytes. The first three are Arrow's codecs.
_LAYERS = {
    rb"\x1f\x8b\x08": "gzip",
    rb"BZh[1-9](1AY&SY|\x17rE8P)": "bz2",
    rb"\x28\xb5\x2f\xfd": "zstd",
    rb"\xfd7zXZ\x00": "xz",
    rb"PK(\x03\x04|\x05\x06)": "zip",
    rb"(?s).{257}ustar(\x0000|  \x00)": "tar",
}
_UNREAD_ARCHIVES = {b"7z\xbc\xaf\x27\x1c": "7-Zip", b"Rar!\x1a\x07": "RAR"}
# A compressed log in a compressed tar has three layers. An archive can also contain itself.
_MAX_LAYERS = 4
# What comes with a log: hidden files, the leavings of macOS and Windows, and documentation.
_NOT_A_LOG = re.compile(
    r"""(^|/)(
        (\.[^./]|_(?![^/]*=[^/]*/)).*
        | (thumbs\.db | desktop\.ini)
        | (readme[^/]* | (licen[cs]e|copying)(\.txt)? | citation\.cff)
        | [^/]*\.(md|rst|pdf|html?|bib|png|jpe?g)
    )$""",
    re.IGNORECASE | re.VERBOSE,
)
# KONECT's files about the network NAME, whose edges are in out.NAME. A table such as rel.csv is not
# one of them.
_KONECT_COMPANION = re.compile(
    r"(^|/)(meta|ent|rel)\.(?!([^/]*\.)?(csv|tsv|txt|jsonl?|parquet|orc|avro|gz|bz2|xz|zst)$)[^/]+$"
)
_MAX_LISTED_MEMBERS = 10
# Python's default of 10 KiB costs a call for every few hundred rows.
_TAR_BUFFER_BYTES = 2**16
_XZ_READ_BYTES = 2**16
# The header of an xz stream says how much memory to take. The highest preset needs 65 MiB.
_MAX_XZ_MEMORY_BYTES = 2**30
_ZIP_ENCRYPTED_FLAG = 0x1


class Packing(NamedTuple):
    """How a log is stored in a file."""

    layers: tuple[str, ...]
    """The codecs and archives, from the outside in."""
    member: str | None
    """The name of the log in the innermost archive, if there is one."""
    head: bytes
    """The first bytes of the log."""


def packing_of(open_stored: Callable[[], AbstractContextManager[Any]]) -> Packing:
    """Finds the layers of a file, which is opened once more for each of them."""
    layers: tuple[str, ...] = ()
    while len(layers) <= _MAX_LAYERS:
        with open_stored() as source, unpacked(source, layers) as (stream, member):
            head = bytes(stream.read(_HEAD_BYTES))
        for magic, name in _UNREAD_ARCHIVES.items():
            if head.startswith(magic):
                raise InputError(f"this is a {name} archive, which is not read; unpack it first")
        layer = next((name for magic, name in _LAYERS.items() if re.match(magic, head)), None)
        if layer is None:
            return Packing(layers, member, head)
        if layer == "zip" and layers:
            raise InputError(
                f"it holds {member or 'a file'}, which is a zip archive or an Excel workbook, and"
                " cannot be read from there; unpack it first"
            )
        layers += (layer,)
    raise InputError(f"it is packed more than {_MAX_LAYERS} times over; unpack it first")


@contextmanager
def unpacked(source: Any, layers: Sequence[str]) -> Iterator[tuple[Any, str | None]]:
    """Yields the stream inside the layers, and its name if it is a member of an archive."""
    stream = source
    member = None
    with ExitStack() as stack:
        for layer in layers:
            if layer == "zip":
                stream, member = _zip_member(stream, stack)
            elif layer == "tar":
                stream, member = _tar_member(stream, stack)
            elif layer == "xz":
                stream = io.BufferedReader(_XzStream(stream))
            else:
                stream = pa.CompressedInputStream(stream, layer)
        yield stream, member


def check_tar(source: Any, layers: Sequence[str]) -> None:
    """Reads through the outermost tar archive, and raises unless it holds exactly one log."""
    with unpacked(source, layers[: layers.index("tar")]) as (stream, _), _open_tar(stream) as tar:
        _check_one_log([member.name for member in _logs_in(tar)])


class _XzStream(io.RawIOBase):
    """Decompresses any number of xz streams in a row.

    `lzma.open` would end without an error at padding, or at a later stream that is damaged.
    """

    def __init__(self, source: Any) -> None:
        self._source = source
        self._decoder: lzma.LZMADecompressor | None = None
        self._unused = b""

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        output = b""
        while not output:
            data = b""
            if self._decoder is None or self._decoder.needs_input:
                data = self._unused or self._source.read(_XZ_READ_BYTES)
                self._unused = b""
                if not data and self._decoder:
                    raise InputError("the xz data is cut short")
                if not data:
                    return 0
            if self._decoder is None:
                data = data.lstrip(b"\0")
                if not data:
                    continue
                self._decoder = lzma.LZMADecompressor(lzma.FORMAT_XZ, _MAX_XZ_MEMORY_BYTES)
            output = self._decoder.decompress(data, len(buffer))
            if self._decoder.eof:
                self._unused = self._decoder.unused_data
                self._decoder = None
        buffer[: len(output)] = output
        return len(output)


def _zip_member(source: Any, stack: ExitStack) -> tuple[Any, str]:
    try:
        archive = stack.enter_context(zipfile.ZipFile(source))
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        raise InputError("this zip archive is cut short or damaged") from None
    _refuse_documents(archive.namelist())
    logs = [info for info in archive.infolist() if _is_log(info.filename, info.file_size)]
    _check_one_log([info.filename for info in logs])
    (log,) = logs
    if log.flag_bits & _ZIP_ENCRYPTED_FLAG:
        raise InputError(f"{log.filename} in this zip archive has a password; unpack it first")
    try:
        return stack.enter_context(archive.open(log)), log.filename
    except (NotImplementedError, ValueError):
        raise InputError(
            f"{log.filename} in this zip archive is damaged, or compressed by a method that is not"
            " read, such as Deflate64; unpack it first"
        ) from None


def _refuse_documents(names: list[str]) -> None:
    """Raises if the members of a zip archive show that it is a file format of its own."""
    if any(name.startswith("xl/workbook.") for name in names):
        raise InputError(
            "this is an Excel workbook, which is not read; save the sheet as CSV, or convert it"
            " with pandas.read_excel(path).to_csv('edges.csv', index=False)"
        )
    if {"mimetype", "content.xml"} <= set(names):
        raise InputError(
            "this is an OpenDocument file, such as an .ods spreadsheet, which is not read; save"
            " the sheet as CSV, or convert it with soffice --convert-to csv"
        )
    if names and all(name.endswith(".npy") for name in names):
        raise InputError(
            "this is a NumPy .npz archive, which is not read; write a sparse matrix with"
            " scipy.io.mmwrite, or an array of edges with numpy.savetxt(path, edges, fmt='%d')"
        )


def _open_tar(stream: Any) -> tarfile.TarFile:
    return tarfile.open(fileobj=stream, mode="r|", bufsize=_TAR_BUFFER_BYTES)


def _logs_in(tar: tarfile.TarFile) -> Iterator[tarfile.TarInfo]:
    return (member for member in tar if member.isfile() and _is_log(member.name, member.size))


def _tar_member(stream: Any, stack: ExitStack) -> tuple[Any, str]:
    """Opens the first log of a tar archive.

    A tar has no index, and to look for a second log at once would unpack the first one twice. So
    the rest of the archive is checked when the log's last byte is read.
    """
    tar = stack.enter_context(_open_tar(stream))
    logs = _logs_in(tar)
    log = next(logs, None)
    if log is None:
        raise _no_log_error()

    def check_rest() -> None:
        _check_one_log([log.name, *(other.name for other in logs)])
        while stream.read(_TAR_BUFFER_BYTES):  # A codec verifies its checksum at the very end.
            pass

    return _CheckedAtEnd(tar.extractfile(log), log.size, check_rest), log.name


class _CheckedAtEnd(io.BufferedIOBase):
    """A stream of `size` bytes that calls `check` before it hands out the last of them."""

    mode = "rb"

    def __init__(self, stream: Any, size: int, check: Callable[[], None]) -> None:
        self._stream = stream
        self._size = size
        self._check = check
        self._position = 0

    def readable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._position

    def read(self, size: int | None = -1) -> bytes:
        if self._position == self._size:
            return b""
        data = bytes(self._stream.read(size))
        self._position += len(data)
        if self._position == self._size:
            self._check()
        return data

    def read1(self, size: int = -1) -> bytes:
        return self.read(size if size >= 0 else _TAR_BUFFER_BYTES)


def _is_log(name: str, size: int) -> bool:
    """Returns whether a member could be the log. Raises if it lies in a partition folder."""
    is_log = size > 0 and not _NOT_A_LOG.search(name) and not _KONECT_COMPANION.search(name)
    if is_log and re.search(r"(^|/)[^/=]+=[^/]*/", name):
        raise InputError(f"this archive holds partition folders, as in {name}; unpack it first")
    return is_log


def _check_one_log(names: list[str]) -> None:
    if not names:
        raise _no_log_error()
    if len(names) > 1:
        listed = ", ".join(names[:_MAX_LISTED_MEMBERS])
        more = ", ..." if len(names) > _MAX_LISTED_MEMBERS else ""
        raise InputError(
            f"this archive holds {len(names)} files that could be the log ({listed}{more});"
            " unpack it, and name those to read"
        )


def _no_log_error() -> InputError:
    return InputError("this archive holds no log, but at most empty, hidden or descriptive files")
