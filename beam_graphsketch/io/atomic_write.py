"""Atomic output: a file is written under a hidden temporary name, and renamed when complete.

The temporary files of one job share a prefix, so that they can be removed if the job fails.
"""

import contextlib
import os
import shutil
import uuid
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import apache_beam as beam
from apache_beam.io.filesystems import FileSystems

from beam_graphsketch.errors import InputError
from beam_graphsketch.io.filesystem import is_local, naming_errors
from beam_graphsketch.io.storage.stores import object_name, store_of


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
        with naming_errors(path):
            _check_remote_output(path)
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


def _check_remote_output(path: str) -> None:
    """Raises if the bucket is missing or the path is a folder.

    Nothing is written, since the workers may have rights that this process lacks.
    """
    store = store_of(path)
    store.check_bucket(path)
    if store.has_folders:
        entry = store.entry(path)
        is_folder = bool(entry and entry.is_folder)
    else:
        is_folder = not object_name(path)
    if is_folder or path.endswith("/"):
        raise InputError("is a folder")


def check_writable(path: str) -> None:
    """Raises unless this process can create a file beside a remote `path`, by trying it."""
    if not is_local(path):
        with temporary_file(path, new_job_id()) as (temporary_path, _):
            pass
        with naming_errors(path):
            FileSystems.delete([temporary_path])


def new_job_id() -> str:
    """Returns a random prefix for the names of one job's temporary files."""
    return f"graphsketch-{uuid.uuid4().hex[:12]}"


@contextlib.contextmanager
def new_file(path: str) -> Iterator[Any]:
    """Yields a new file. It is synced to disk on a normal exit, and removed on an exception."""
    try:
        with store_of(path).create(path) as sink:
            yield sink
        if is_local(path):
            with open(path, "r+b") as written:
                os.fsync(written)
    except BaseException:
        # A failure to clean up must not hide the first error.
        with contextlib.suppress(InputError), naming_errors(path):
            if FileSystems.exists(path):
                FileSystems.delete([path])
        raise


@contextlib.contextmanager
def temporary_file(path: str, job_id: str) -> Iterator[tuple[str, Any]]:
    """Creates a hidden temporary file next to `path`, and yields its path and the open file."""
    temporary_path = _temporary_path(path, job_id)
    with naming_errors(path), new_file(temporary_path) as sink:
        yield temporary_path, sink


def _temporary_path(path: str, job_id: str) -> str:
    folder, _ = FileSystems.split(path)
    return str(FileSystems.join(folder, f".{job_id}-{uuid.uuid4().hex}.tmp"))


def duplicate(source: str, path: str, job_id: str) -> None:
    """Makes `path` a copy of the file `source`, atomically. On a local disk it is a hard link."""
    temporary_path = _temporary_path(path, job_id)
    with naming_errors(path):
        if is_local(path):
            os.makedirs(os.path.dirname(path), exist_ok=True)
            try:
                os.link(source, temporary_path)
            except OSError:
                with open(source, "rb") as original, new_file(temporary_path) as copy:
                    shutil.copyfileobj(original, copy)
        else:
            FileSystems.copy([source], [temporary_path])
    publish([(temporary_path, path)])


def publish(renames: Iterable[tuple[str, str]]) -> None:
    """Renames each temporary file, given pairs of a temporary and a final path.

    This is idempotent, so a runner may retry the bundle that calls it.
    """
    for temporary_path, path in renames:
        with naming_errors(path):
            store = store_of(path)
            if is_local(path) and os.path.exists(temporary_path):
                if os.path.exists(path):
                    shutil.copymode(path, temporary_path)
                # Beam's rename would not replace an existing file on Windows.
                os.replace(temporary_path, path)
            elif store.entry(temporary_path) or not store.entry(path):
                store.replace(temporary_path, path)


def remove_from(folder: str, is_unwanted: Callable[[str], object]) -> None:
    """Removes the files in `folder` whose names satisfy `is_unwanted`, ignoring I/O errors."""
    with contextlib.suppress(InputError), naming_errors(folder):
        prefix = folder.removesuffix("/") + "/"
        below = (entry.path[len(prefix) :] for entry in store_of(folder).entries(prefix))
        names = [name for name in below if "/" not in name]
        FileSystems.delete([FileSystems.join(folder, name) for name in filter(is_unwanted, names)])
