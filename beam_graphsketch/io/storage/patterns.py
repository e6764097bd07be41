"""What a path, a folder or a glob means. The same rules apply on every filesystem.

`*`, `?` and `[...]` stay within one name. `**` crosses folders, and `/**/` also matches a single
slash. A folder, or a glob that ends in a slash, stands for everything below it.
"""

import fnmatch
import functools
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import takewhile

from beam_graphsketch.errors import InputError
from beam_graphsketch.io.storage.file import SHARDS_SUFFIX
from beam_graphsketch.io.storage.stores import Entry, Store, is_local, naming_errors, store_of

_WILDCARD = re.compile(r"[*?\[]")
_TOKEN = re.compile(r"(?:^|(?<=/))\*\*/|\*\*+|\[!?+\]?+[^\]/]*\]|.", re.DOTALL)
_TOKEN_EXPRESSIONS = {"**/": "(?:.*/)?", "*": "[^/]*", "?": "[^/]"}
# Files that are never logs: the shards of a saved sketch, which are read through its manifest,
# Hadoop's stand-ins for folders in an object store, and its unfinished copies.
_NEVER_READ = re.compile(rf"({re.escape(SHARDS_SUFFIX)}/[0-9a-f]{{32}}|_\$folder\$|\._COPYING_)\Z")


@dataclass(frozen=True)
class Pattern:
    """One of the user's paths, as an absolute folder and what to match below it."""

    text: str
    """The path as the user gave it."""
    folder: str
    """The leading folders that are meant literally. It ends in a slash."""
    rest: str
    """A glob relative to that folder, or the name of a file if `is_file` is set."""
    is_file: bool = False

    @property
    def is_recursive(self) -> bool:
        """Whether it takes everything below the folders that it matches."""
        return not self.is_file and self.rest.rpartition("/")[2] == "**"

    def matches(self, path: str) -> bool:
        """Returns whether a path fits the glob, even if it is hidden."""
        is_below = path.startswith(self.folder)
        return is_below and bool(_expression(self.rest).fullmatch(path[len(self.folder) :]))

    def hides(self, name: str, is_folder: bool) -> bool:
        """Returns whether a file or folder is skipped, as `_SUCCESS` and `.staging` are.

        A partition folder such as `_change_type=insert` is not, nor is a name that the glob spells
        with its leading dot or underscore.
        """
        if not name.startswith((".", "_")):
            return is_folder and name == "lost+found"
        if is_folder and name.startswith("_") and "=" in name:
            return False
        requested = (part for part in self.rest.split("/") if part.startswith((".", "_")))
        return not any(_expression(part).fullmatch(name) for part in requested)


@dataclass
class Listing:
    """What was found for a pattern."""

    files: list[Entry] = field(default_factory=list)
    """The files that match and are not hidden."""
    folders: set[str] = field(default_factory=set)
    """The folders that were seen on the way, hidden or not. Each ends in a slash."""


def parse(text: str) -> tuple[Pattern, Entry | None]:
    """Returns the pattern for a path, and the file if the path names a single one.

    A file or folder that exists is meant literally, even if its name has a wildcard.
    """
    path = text.replace(os.sep, "/") if is_local(text) else text
    is_glob = bool(_WILDCARD.search(path))
    entry = None
    is_folder = False
    try:
        with naming_errors(text):
            store = store_of(text)
            entry = None if path.endswith("/") else store.entry(path)
            is_folder = _is_folder(store, path, entry)
    except InputError:
        # A store may refuse to look up a name with a wildcard, and yet list the folder above it.
        if not is_glob:
            raise
    if is_folder or (path.endswith("/") and not is_glob):
        return Pattern(text, _absolute(path.removesuffix("/") + "/"), "**"), None
    if entry or not is_glob:
        folder, slash, name = path.rpartition("/")
        pattern = Pattern(text, _absolute(folder + slash), name, is_file=True)
        return pattern, entry and entry._replace(path=pattern.folder + name)
    literal = _WILDCARD.split(path)[0]
    folder = literal[: literal.rfind("/") + 1]
    rest = path[len(folder) :] + ("**" if path.endswith("/") else "")
    return Pattern(text, _absolute(folder), re.sub(r"/(\.?/)+", "/", rest)), None


def listing_of(pattern: Pattern) -> Listing:
    """Lists the files that a pattern matches."""
    store = store_of(pattern.folder)
    listing = Listing()
    if pattern.is_file:
        entry = store.entry(pattern.folder + pattern.rest)
        return Listing([entry] if entry and not entry.is_folder else [])
    if store.has_folders:
        parts = list(takewhile(lambda part: "**" not in part, pattern.rest.split("/")))
        is_deep = "**" in pattern.rest
        entries = _walk(store, pattern, pattern.folder, parts, is_deep, listing.folders)
    else:
        entries = _objects(store, pattern, listing.folders)
    for entry in entries:
        if pattern.matches(entry.path) and not _NEVER_READ.search(entry.path):
            listing.files.append(entry)
    # Some tools mark a folder in an object store by an empty object of the same name.
    listing.files = [entry for entry in listing.files if entry.path + "/" not in listing.folders]
    return listing


def _is_folder(store: Store, path: str, entry: Entry | None) -> bool:
    folder = path.removesuffix("/") + "/"
    if store.has_folders:
        entry = entry or store.entry(folder)
        return bool(entry and entry.is_folder)
    return not (entry and entry.size) and any(store.entries(folder, limit=1))


def _absolute(folder: str) -> str:
    if not is_local(folder):
        return folder
    # A link followed by `..` leads elsewhere than the text of the path suggests.
    resolve = os.path.realpath if ".." in folder.split("/") else os.path.abspath
    return resolve(folder).replace(os.sep, "/").removesuffix("/") + "/"


def _walk(
    store: Store, pattern: Pattern, folder: str, parts: list[str], is_deep: bool, seen: set[str]
) -> Iterator[Entry]:
    """Yields the visible files below a folder, entering only the folders that can hold a match.

    `parts` are the globs for the next names. If `is_deep`, any names may follow those.
    """
    if parts[:1] == [".."]:
        yield from _walk(store, pattern, folder + "../", parts[1:], is_deep, seen)
        return
    for entry in store.entries(folder):
        name = entry.path[len(folder) :]
        if entry.is_folder:
            seen.add(entry.path + "/")
        if pattern.hides(name, entry.is_folder):
            continue
        if parts and not _expression(parts[0]).fullmatch(name):
            continue
        if not entry.is_folder:
            yield entry
        elif is_deep or len(parts) > 1:
            yield from _walk(store, pattern, entry.path + "/", parts[1:], is_deep, seen)


def _objects(store: Store, pattern: Pattern, seen: set[str]) -> Iterator[Entry]:
    """Yields the visible files of an object store that start as the pattern does."""
    for entry in store.entries(pattern.folder + _WILDCARD.split(pattern.rest)[0]):
        *folders, name = entry.path[len(pattern.folder) :].split("/")
        path = pattern.folder
        for folder in folders:
            path += folder + "/"
            seen.add(path)
            if pattern.hides(folder, is_folder=True):
                break
        else:
            if name and not pattern.hides(name, is_folder=False):
                yield entry


@functools.lru_cache(maxsize=64)
def _expression(glob: str) -> re.Pattern[str]:
    """Translates a glob to a regular expression."""
    parts = []
    for token in _TOKEN.findall(glob):
        if token in _TOKEN_EXPRESSIONS:
            parts.append(_TOKEN_EXPRESSIONS[token])
        elif token.startswith("**"):
            parts.append(".*")
        elif len(token) > 1:
            character_class = re.sub(r"\\[Zz]$", "", fnmatch.translate(token))
            parts.append(f"(?!/){character_class}")
        else:
            parts.append(re.escape(token))
    return re.compile("".join(parts), re.DOTALL)
