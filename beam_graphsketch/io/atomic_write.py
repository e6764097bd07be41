"""Atomic output: a file is written under a hidden temporary name, and renamed when complete.

The temporary files of one job share a prefix, so that they can be removed if the job fails.
"""

import contextlib
import glob
import os
import shutil
import uuid
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import apache_beam as beam
from apache_beam.io.filesystem import CompressionTypes
from apache_beam.io.filesystems import FileSystems

from beam_graphsketch.errors import InputError
from beam_graphsketch.io.filesystem import is_local, naming_errors


class AtomicWrite(beam.PTransform[Any, Any]):
    """The base of the transforms that write temporary files next to `path` and then rename them."""

    def __init__(self, path: str) -> None:
        super().__init__()
        self._path = path
        self._job_id = new_job_id()


def discard_temporary_files(write: AtomicWrite) -> None:
    """Removes the temporary files that a failed job has left next to the transform's output.

    This is for the program that launched the job. A worker cannot know that a failure is final.
    """
    folder, _ = FileSystems.split(write._path)
    prefix = f".{write._job_id}-"
    remove_from(folder, lambda name: name.startswith(prefix))


def checked_output_path(path: str | os.PathLike[str]) -> str:
    """Returns the absolute path, or raises now if writing it would fail at the end of the job."""
    path = os.fspath(path)
    if not is_local(path):
        try:
            FileSystems.get_filesystem(path)
        except ValueError as error:
            raise InputError(f"{path}: {error}") from None
        return path
    full = os.path.realpath(path) if os.path.islink(path) else os.path.abspath(path)
    if os.path.isdir(full) or path.endswith(("/", os.sep)):
        raise InputError(f"{path}: is a folder")
    if os.path.exists(full) and not os.path.isfile(full):
        raise InputError(f"{path}: is not a regular file")
    # Missing folders will be created, so the nearest one that exists has to be writable.
    folder = os.path.dirname(full)
    while not os.path.exists(folder):
        folder = os.path.dirname(folder)
    if not os.path.isdir(folder) or not os.access(folder, os.W_OK):
        raise InputError(f"{path}: cannot write in {folder}")
    return full


def new_job_id() -> str:
    """Returns a random prefix for the names of one job's temporary files."""
    return f"graphsketch-{uuid.uuid4().hex[:12]}"


@contextlib.contextmanager
def new_file(path: str) -> Iterator[Any]:
    """Yields a new file. It is synced to disk on a normal exit, and removed on an exception."""
    try:
        with FileSystems.create(path, compression_type=CompressionTypes.UNCOMPRESSED) as sink:
            yield sink
        if is_local(path):
            with open(path, "r+b") as written:
                os.fsync(written)
    except BaseException:
        if FileSystems.exists(path):
            FileSystems.delete([path])
        raise


@contextlib.contextmanager
def temporary_file(path: str, job_id: str) -> Iterator[tuple[str, Any]]:
    """Creates a hidden temporary file next to `path`, and yields its path and the open file."""
    folder, _ = FileSystems.split(path)
    temporary_path: str = FileSystems.join(folder, f".{job_id}-{uuid.uuid4().hex}.tmp")
    with naming_errors(path), new_file(temporary_path) as sink:
        yield temporary_path, sink


def publish(renames: Iterable[tuple[str, str]]) -> None:
    """Renames each temporary file, given pairs of a temporary and a final path.

    This is idempotent, so a runner may retry the bundle that calls it.
    """
    for temporary_path, path in renames:
        with naming_errors(path):
            if is_local(path) and os.path.exists(temporary_path):
                if os.path.exists(path):
                    shutil.copymode(path, temporary_path)
                # Beam's rename would not replace an existing file on Windows.
                os.replace(temporary_path, path)
            elif FileSystems.exists(temporary_path) or not FileSystems.exists(path):
                FileSystems.rename([temporary_path], [path])


def remove_from(folder: str, is_unwanted: Callable[[str], object]) -> None:
    """Removes the files in `folder` whose names satisfy `is_unwanted`, ignoring I/O errors."""
    with contextlib.suppress(OSError):
        if is_local(folder):
            names = os.listdir(folder)
        else:
            (found,) = FileSystems.match([FileSystems.join(glob.escape(folder), "*")])
            names = [FileSystems.split(metadata.path)[1] for metadata in found.metadata_list]
        FileSystems.delete([FileSystems.join(folder, name) for name in filter(is_unwanted, names)])
