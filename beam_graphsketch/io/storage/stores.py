"""Gives all filesystems one small interface, and names the path in their errors.

Beam's public interface serves any filesystem. It falls short for the three common ones, so these
use the client behind it: Beam cannot tell a folder on HDFS from an empty file, fetches 16 MiB for
each small read from GCS, and asks S3 for all the rest of a file after each seek.
"""

import errno
import functools
import glob
import io
import lzma
import os
import stat
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import pyarrow as pa
from apache_beam.io.filesystem import BeamIOError, CompressionTypes
from apache_beam.io.filesystems import FileSystems

from beam_graphsketch.errors import InputError

_FILE_ERRORS = (
    InputError, OSError, UnicodeError, EOFError, pa.ArrowException,
    lzma.LZMAError, tarfile.TarError, zipfile.BadZipFile, zlib.error,
)  # fmt: skip
# The clients are optional, so their errors are recognised by the modules that define them.
_CLIENT_MODULES = (
    "apache_beam.io.", "azure.", "boto3.", "botocore.", "google.api_core.", "google.auth.",
    "hdfs.", "urllib3.",
)  # fmt: skip
# The S3 client retries a request, but not a response that breaks off.
_S3_READ_ATTEMPTS = 3
# The least that the GCS client fetches. `Download` does the reading ahead.
_GCS_BUFFER_BYTES = 2**10


class Entry(NamedTuple):
    """A file or a folder in a listing."""

    path: str
    size: int | None
    """The size in bytes, or None for a link that leads nowhere."""
    modified: float = 0.0
    """The time of the last change, in seconds since 1970."""
    is_folder: bool = False


class Ranges(NamedTuple):
    """A remote file that is open for reading by ranges."""

    size: int
    fetch: Callable[[int, int], bytes]
    """Returns the bytes from a start to a stop. It may return fewer."""
    close: Callable[[], None]


def is_local(path: str) -> bool:
    return FileSystems.get_scheme(path) is None


@contextmanager
def naming_errors(path: str) -> Iterator[None]:
    """Re-raises any failure to read or write as an `InputError` that starts with `path`."""
    try:
        yield
    except Exception as error:
        is_of_client = type(error).__module__.startswith(_CLIENT_MODULES)
        if not is_of_client and not isinstance(error, _FILE_ERRORS):
            raise
        raise InputError(f"{path}: {_cause_of(error)}") from None


def _cause_of(error: Any) -> str:
    """Returns the message of an error, without the layers that Beam wraps around it."""
    while isinstance(error, BeamIOError) and error.exception_details:
        details = error.exception_details
        error = next(iter(details.values())) if isinstance(details, dict) else details
    return str(error)


class Store:
    """A filesystem, reached through Beam's public interface.

    Attributes:
        has_folders: Whether folders are entries of their own. In an object store, they are only
            the beginnings of names.
    """

    has_folders = False

    def entry(self, path: str) -> Entry | None:
        """Returns what is at exactly this path, or None."""
        if not object_name(path) or not FileSystems.exists(path):
            return None
        pattern = glob.escape(path)
        return next(self._matches(pattern, None), None)

    def entries(self, prefix: str, limit: int | None = None) -> Iterator[Entry]:
        """Lists a folder, whose path ends in a slash. A folder that is missing has no entries.

        A store without folders lists all files whose paths start with `prefix`, at any depth. It
        may stop after `limit` of them.
        """
        return self._matches(glob.escape(prefix) + "**", limit)

    def ranges(self, path: str) -> Ranges:
        """Opens a file for reading by ranges."""
        source = self._open_unbuffered(path)

        def fetch(start: int, stop: int) -> bytes:
            source.seek(start)
            return bytes(source.read(stop - start))

        source.seek(0, os.SEEK_END)
        return Ranges(source.tell(), fetch, source.close)

    def create(self, path: str) -> Any:
        """Opens a new file for writing."""
        return FileSystems.create(path, compression_type=CompressionTypes.UNCOMPRESSED)

    def replace(self, source: str, path: str) -> None:
        """Renames `source` to `path`, where there may be a file already."""
        FileSystems.rename([source], [path])

    def check_bucket(self, path: str) -> None:
        """Raises an `InputError` if the bucket of `path` is known not to exist."""

    def _open_unbuffered(self, path: str) -> Any:
        source = FileSystems.open(path, compression_type=CompressionTypes.UNCOMPRESSED)
        return source.detach() if isinstance(source, io.BufferedReader) else source

    def _matches(self, pattern: str, limit: int | None) -> Iterator[Entry]:
        (found,) = FileSystems.match([pattern], [limit])
        for one in found.metadata_list:
            yield Entry(one.path, one.size_in_bytes, one.last_updated_in_seconds)


class _LocalStore(Store):
    has_folders = True

    def entry(self, path: str) -> Entry | None:
        if not os.path.exists(path):
            return None
        status = os.stat(path)
        is_folder = stat.S_ISDIR(status.st_mode)
        if not is_folder and not stat.S_ISREG(status.st_mode):
            raise InputError("not a regular file")
        return Entry(path, status.st_size, status.st_mtime, is_folder)

    def entries(self, prefix: str, limit: int | None = None) -> Iterator[Entry]:
        for name in os.listdir(prefix) if os.path.isdir(prefix) else ():
            try:
                status = os.stat(prefix + name)
            except OSError:
                yield Entry(prefix + name, None)
            else:
                is_folder = stat.S_ISDIR(status.st_mode)
                yield Entry(prefix + name, status.st_size, status.st_mtime, is_folder)


class _HdfsStore(Store):
    has_folders = True

    def __init__(self, filesystem: Any) -> None:
        self._client = filesystem._hdfs_client
        self._parse_url = filesystem._parse_url

    def entry(self, path: str) -> Entry | None:
        status = self._client.status(self._parse_url(path)[1], strict=False)
        return None if status is None else self._entry_of(path, status)

    def entries(self, prefix: str, limit: int | None = None) -> Iterator[Entry]:
        folder = self.entry(prefix)
        if folder and folder.is_folder:
            for name, status in self._client.list(self._parse_url(prefix)[1], status=True):
                yield self._entry_of(prefix + name, status)

    def replace(self, source: str, path: str) -> None:
        """HDFS does not rename over a file, so the old one is first moved aside."""
        folder, name = FileSystems.split(path)
        aside = FileSystems.join(folder, f".{name}.replaced")
        is_taken = FileSystems.exists(path)
        if is_taken:
            FileSystems.delete([aside])
            FileSystems.rename([path], [aside])
        try:
            FileSystems.rename([source], [path])
        except BeamIOError:
            if is_taken:
                FileSystems.rename([aside], [path])
            raise
        FileSystems.delete([aside])

    @staticmethod
    def _entry_of(path: str, status: dict[str, Any]) -> Entry:
        is_folder = status["type"] == "DIRECTORY"
        return Entry(path, status["length"], status["modificationTime"] / 1000, is_folder)


class _GcsStore(Store):
    def __init__(self, filesystem: Any) -> None:
        self._filesystem = filesystem

    @functools.cached_property
    def _client(self) -> Any:
        try:
            return self._filesystem._gcsIO()
        except RuntimeError:
            raise InputError("GCS needs its client: pip install 'apache-beam[gcp]'") from None

    def entry(self, path: str) -> Entry | None:
        if not object_name(path) or not self._client.exists(path):
            return None
        # A name comes before all longer ones that start with it.
        return next(self.entries(path), None)

    def entries(self, prefix: str, limit: int | None = None) -> Iterator[Entry]:
        try:
            for path, (size, modified) in self._client.list_files(prefix, with_metadata=True):
                yield Entry(path, size, modified)
        except Exception:
            self.check_bucket(prefix)
            raise

    def check_bucket(self, path: str) -> None:
        client = self._client
        try:
            bucket = client.get_bucket(_bucket_of(path))
        except Exception:  # The right to use a bucket's objects does not include its look-up.
            return
        if bucket is None:
            raise _missing_bucket_error(path)

    def _open_unbuffered(self, path: str) -> Any:
        return self._client.open(path, "rb", read_buffer_size=_GCS_BUFFER_BYTES)


class _S3Store(Store):
    def __init__(self, filesystem: Any) -> None:
        self._options = filesystem._options

    @functools.cached_property
    def _client(self) -> Any:
        """The boto3 client, with the endpoint and the credentials of the pipeline's options."""
        from apache_beam.io.aws import s3io

        if self._options is None:
            raise InputError(
                "S3 needs the pipeline's options; create the Pipeline before this transform, or"
                " call FileSystems.set_options(options)"
            )
        if not s3io.BOTO3_INSTALLED:
            raise InputError("S3 needs its client: pip install 'apache-beam[aws]'")
        return s3io.S3IO(options=self._options).client.client

    def entry(self, path: str) -> Entry | None:
        head = self._head(path)
        if head is None:
            return None
        return Entry(path, head["ContentLength"], head["LastModified"].timestamp())

    def entries(self, prefix: str, limit: int | None = None) -> Iterator[Entry]:
        bucket = _bucket_of(prefix)
        pages = self._client.get_paginator("list_objects_v2").paginate(
            Bucket=bucket, Prefix=object_name(prefix), PaginationConfig={"PageSize": limit}
        )
        try:
            for page in pages:
                for item in page.get("Contents", ()):
                    path = f"s3://{bucket}/{item['Key']}"
                    yield Entry(path, item["Size"], item["LastModified"].timestamp())
        except self._client.exceptions.NoSuchBucket:
            raise _missing_bucket_error(prefix) from None

    def ranges(self, path: str) -> Ranges:
        head = self._head(path)
        if head is None:
            raise FileNotFoundError(errno.ENOENT, "No such file")
        # The tag makes a read fail if the object has been replaced, instead of mixing two versions.
        fetch = functools.partial(self._fetch, path, head["ETag"])
        return Ranges(head["ContentLength"], fetch, lambda: None)

    def create(self, path: str) -> Any:
        start = functools.partial(super().create, path)
        put_empty = functools.partial(self._client.put_object, **_s3_address(path), Body=b"")
        return io.BufferedWriter(_UploadOnDemand(start, put_empty))

    def check_bucket(self, path: str) -> None:
        if self._options is None:
            return
        client = self._client
        from botocore.exceptions import ClientError, NoCredentialsError

        try:
            client.head_bucket(Bucket=_bucket_of(path))
        except NoCredentialsError:  # The workers may have credentials that this process lacks.
            return
        except ClientError as error:
            if _is_not_found(error):
                raise _missing_bucket_error(path) from None

    def _head(self, path: str) -> Any:
        client = self._client
        try:
            return client.head_object(**_s3_address(path)) if object_name(path) else None
        except client.exceptions.ClientError as error:
            if _is_not_found(error):
                return None
            raise

    def _fetch(self, path: str, tag: str, start: int, stop: int) -> bytes:
        from botocore.exceptions import BotoCoreError

        request = _s3_address(path) | {"Range": f"bytes={start}-{stop - 1}", "IfMatch": tag}
        attempts_left = _S3_READ_ATTEMPTS
        while True:
            body = self._client.get_object(**request)["Body"]
            try:
                return bytes(body.read())
            except BotoCoreError:
                attempts_left -= 1
                if not attempts_left:
                    raise


class _UploadOnDemand(io.RawIOBase):
    """Starts an upload at the first byte, because Beam cannot finish an S3 upload without any."""

    def __init__(self, start: Callable[[], Any], put_empty: Callable[[], Any]) -> None:
        self._start = start
        self._put_empty = put_empty
        self._upload: Any = None
        self._position = 0

    def writable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._position

    def write(self, data: Any) -> int:
        if self._upload is None:
            self._upload = self._start()
        written = int(self._upload.write(data))
        self._position += written
        return written

    def close(self) -> None:
        if self.closed:
            return
        super().close()
        if self._upload is None:
            self._put_empty()
        else:
            self._upload.close()


_STORES = {"gs": _GcsStore, "hdfs": _HdfsStore, "s3": _S3Store}
# A client takes long to construct, so the last store of each scheme is kept, with its options.
_last_stores: dict[str, tuple[Any, Store]] = {}


def store_of(path: str) -> Store:
    """Returns the store that holds `path`, configured by the options of Beam's filesystems."""
    scheme = FileSystems.get_scheme(path)
    if scheme is None:
        return _LocalStore()
    options = getattr(FileSystems, "_pipeline_options", None)
    last_options, store = _last_stores.get(scheme, (None, Store()))
    if options is not None and options is last_options:
        return store
    try:
        filesystem = FileSystems.get_filesystem(path)
    except ValueError as error:
        hint = "; HDFS needs --hdfs_host, --hdfs_port and --hdfs_user" if scheme == "hdfs" else ""
        raise InputError(f"{error}{hint}") from None
    try:
        store = _STORES[scheme](filesystem) if scheme in _STORES else Store()
    except AttributeError:
        raise InputError(
            f"this release cannot use {scheme}:// with this version of Beam; install an earlier one"
        ) from None
    _last_stores[scheme] = (options, store)
    return store


def object_name(path: str) -> str:
    """Returns what follows the bucket in a remote path."""
    return path.partition("://")[2].partition("/")[2]


def _bucket_of(path: str) -> str:
    return path.partition("://")[2].partition("/")[0]


def _s3_address(path: str) -> dict[str, str]:
    return {"Bucket": _bucket_of(path), "Key": object_name(path)}


def _is_not_found(error: Any) -> bool:
    return bool(error.response.get("ResponseMetadata", {}).get("HTTPStatusCode") == 404)


def _missing_bucket_error(path: str) -> InputError:
    return InputError(f"the bucket {_bucket_of(path)!r} does not exist")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_last_stores.clear)  # Connections cannot be shared.
