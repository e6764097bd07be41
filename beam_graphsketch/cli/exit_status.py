"""Turns every way in which a command can end into a message and an exit status.

Python and click both exit with 1 after most failures. Here that status is reserved for a broken
promise, so that a script can tell a wrong result from a check that did not run.
"""

import ctypes
import errno
import importlib
import os
import platform
import re
import select
import signal
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, NoReturn

import click

from beam_graphsketch.errors import DecodeError, GraphSketchError

BROKEN_PROMISE = 1
CANNOT_RUN = 2  # Click gives this for bad usage too.
DECODE_FAILED = 3
UNEXPECTED = 4
# A shell reports 128 plus the number of the signal, which is SIGINT or SIGPIPE.
INTERRUPTED = 130
CLOSED_PIPE = 141

# Beam and its runners keep only the text of many errors, so a lack of memory is recognised by the
# words of the libraries that report it.
_NO_MEMORY = re.compile(
    r"MemoryError\b"  # Python, NumPy, Numba and Arrow
    r"|\b(?:m|re)alloc of size \d+ failed|std::bad_alloc|Out of memory: "  # Arrow and C++
    r"|Allocation error : not enough memory"  # Zstandard
    r"|Cannot allocate memory|cannot allocate memory for"  # the operating system
    r"|failed to map segment from shared object|cannot map zero-fill pages"  # the dynamic loader
)
# The package's own messages may quote a log, so in them only these last words count.
_ENDS_IN_NO_MEMORY = re.compile(r"(alloc of size \d+ failed|std::bad_alloc|allocate memory)$")
_NO_THREAD = re.compile(r"can't start new thread|Failed to launch worker thread")
_MEMORY_ADVICE = (
    "allow the process more (see ulimit -v and -d), or spread the job over workers with --runner"
)


class Commands(click.Group):
    """A group of commands that exits with the statuses of this module.

    Click handles some errors between `main` and the two methods that it calls, so all three are
    guarded.
    """

    def main(self, *args: Any, **kwargs: Any) -> Any:
        try:
            return super().main(*args, **kwargs)
        except OSError as error:  # Click could not print a usage error.
            _exit_after(error)

    def make_context(self, *args: Any, **kwargs: Any) -> click.Context:
        with _exiting_on_failure():
            return super().make_context(*args, **kwargs)

    def invoke(self, ctx: click.Context) -> Any:
        with _exiting_on_failure(), _watching_native_exits():
            return super().invoke(ctx)


def shortage_in(text: str) -> str | None:
    """Returns the message for the user if an error's text shows a lack of memory or of threads."""
    if _NO_THREAD.search(text):
        return f"out of memory or threads: a thread could not be started; {_MEMORY_ADVICE}"
    if _NO_MEMORY.search(text):
        return f"out of memory; {_MEMORY_ADVICE}"
    return None


def start_blas_threads() -> None:
    """Under a memory limit on Linux, loads NumPy, and raises if its threads cannot be started.

    OpenBLAS reports that failure by sending SIGINT to its own process, which would pass for Ctrl-C.
    """
    if sys.platform != "linux" or not _has_memory_limit():
        return
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        importlib.import_module("numpy")
    finally:
        interrupt = signal.sigtimedwait([signal.SIGINT], 0)
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
    if interrupt and interrupt.si_pid == os.getpid():
        raise RuntimeError("can't start new thread")
    if interrupt:
        raise KeyboardInterrupt


def printable(message: str) -> str:
    """Escapes control characters, which a message may quote from a damaged file."""
    return "".join(
        character if character.isprintable() else repr(character)[1:-1]
        for character in message.strip()
    )


@contextmanager
def _exiting_on_failure() -> Iterator[None]:
    try:
        yield
    except (click.exceptions.Exit, click.UsageError):
        raise
    except SystemExit as request:
        if request.code in (None, 0, CANNOT_RUN):  # The last comes from Beam's option parser.
            raise
        _exit_after(request)
    except BaseException as error:
        _exit_after(error)


@contextmanager
def _watching_native_exits() -> Iterator[None]:
    """Under a memory limit on Linux, corrects the status if a native library ends the process.

    OpenBLAS, which NumPy loads, prints one line and calls C's `exit(1)` when it cannot allocate. No
    exception is raised, so only an exit handler of the C library can step in.
    """
    # Only the GNU C library can remove a handler, which must not outlive the interpreter.
    if sys.platform != "linux" or not _has_memory_limit() or platform.libc_ver()[0] != "glibc":
        yield
        return
    is_running = True

    @ctypes.CFUNCTYPE(None, ctypes.c_void_p)
    def on_exit(_: object) -> None:
        if is_running:
            os._exit(CANNOT_RUN)

    libc = ctypes.CDLL(None)
    # The handler's own address serves as the handle by which it is removed again.
    libc["__cxa_atexit"](on_exit, None, on_exit)
    try:
        yield
    finally:
        is_running = False
        libc["__cxa_finalize"](on_exit)


def _has_memory_limit() -> bool:
    import resource  # Windows does not have this module.

    limits = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    return any(limit != resource.RLIM_INFINITY for limit in limits)


def _exit_after(error: BaseException) -> NoReturn:
    # The frames may hold the memory that is needed to print a message.
    traceback.clear_frames(error.__traceback__)
    status, message = _status_and_message(error)
    if message:
        with suppress(OSError):
            click.echo(message, err=True)
    _drop_unwritable_output()
    sys.exit(status)


def _status_and_message(error: BaseException) -> tuple[int, str]:
    if isinstance(error, KeyboardInterrupt | click.Abort):
        return INTERRUPTED, "Interrupted."
    if isinstance(error, BrokenPipeError) and _is_a_reader_gone():
        return CLOSED_PIPE, ""
    if isinstance(error, DecodeError):
        return DECODE_FAILED, f"Error: {printable(str(error))}"
    if isinstance(error, GraphSketchError | click.ClickException):
        # The readers report Arrow's failure to allocate as a fault of the file that was being read.
        is_shortage = _ENDS_IN_NO_MEMORY.search(str(error))
        shortage = shortage_in(str(error)) if is_shortage else None
        return CANNOT_RUN, f"Error: {shortage or printable(str(error))}"
    for cause in _causes(error):
        if shortage := shortage_in(f"{type(cause).__name__}: {cause}"):
            return CANNOT_RUN, f"Error: {shortage}"
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return CANNOT_RUN, f"Error: cannot write {error.filename or 'the output'}: {error.strerror}"
    details = "".join(traceback.format_exception(error))
    return UNEXPECTED, f"{details}Error: the command failed unexpectedly; the cause is shown above"


def _causes(error: BaseException) -> list[BaseException]:
    """Returns the error, and those that were being handled when it was raised."""
    chain: list[BaseException] = []
    cause: BaseException | None = error
    while cause is not None and cause not in chain:
        chain.append(cause)
        cause = cause.__cause__ or cause.__context__
    return chain


def _is_a_reader_gone() -> bool:
    """Whether standard output or error is a closed pipe. A runner's socket can break too."""
    if not hasattr(select, "poll"):
        return True
    streams = select.poll()
    for descriptor in (1, 2):
        streams.register(descriptor, select.POLLERR | select.POLLHUP)
    return bool(streams.poll(0))


def _drop_unwritable_output() -> None:
    """Discards what a stream could not take. Python would try again at exit, and complain."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            with suppress(OSError), open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), stream.fileno())
