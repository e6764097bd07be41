"""The base class of all sketches: merging, serialisation, and which members are public.

A sketch has two interfaces. Users see the members that its classes list in `_PUBLIC`. The other
members with plain names are the internal interface, which the rest of this package calls and which
may change in any release. `_SketchType` keeps those out of `dir()` and `help()`.
"""

import abc
import inspect
from typing import Any, ClassVar, Self

from numpy.typing import ArrayLike

from beam_graphsketch.errors import InputError
from beam_graphsketch.sketches.serde import wire


class _SketchType(abc.ABCMeta):
    """Leaves the internal interface out of `dir()`, and so out of `help()` and tab completion.

    If a class sets `_PUBLIC`, every other plain name that it defines is internal, also where a
    subclass overrides it. A class without `_PUBLIC`, such as `CutSketch`, shows the methods that it
    adds. Instance attributes are always internal. Attribute access itself is not affected.
    """

    def __dir__(cls) -> list[str]:
        defined: set[str] = set()
        public: set[str] = set()
        for base in cls.__mro__:
            members = vars(base)
            if "_PUBLIC" in members:
                defined.update(members, inspect.get_annotations(base))
                public.update(members["_PUBLIC"])
        internal = {name for name in defined - public if not name.startswith("_")}
        return [name for name in super().__dir__() if name not in internal]


class Sketch(metaclass=_SketchType):
    """A summary of some updates, which can be merged with another of the same parameters."""

    _PUBLIC: ClassVar[tuple[str, ...]] = ("parameters", "merge", "copy", "to_bytes", "from_bytes")

    TAG: ClassVar[bytes]
    """The four bytes that identify this type in its serialised form."""
    VERSION: ClassVar[int] = 1
    """The format version that this type writes. It reads every earlier one too."""

    @property
    @abc.abstractmethod
    def parameters(self) -> dict[str, Any]:
        """The constructor's arguments. Two sketches can be merged only if these are equal."""

    def merge(self, other: Self) -> Self:
        """Adds `other` to this sketch, and returns this sketch. `other` keeps its value.

        Raises:
            InputError: If the two sketches differ in type or in any of their `parameters`.
        """
        if type(other) is not type(self):
            raise InputError(
                f"cannot merge a {type(other).__name__} into a {type(self).__name__}; a query takes"
                " only the sketches that docs/saved.md lists for it"
            )
        for name, theirs in other.parameters.items():
            ours = self.parameters[name]
            if theirs != ours:
                raise InputError(
                    f"cannot merge sketches with different {name}: {ours!r} and {theirs!r}"
                )
        self.merge_unchecked(other)
        return self

    def copy(self) -> Self:
        """Returns a sketch with the same content. Updating one does not change the other."""
        return self.empty_like().merge(self)

    def to_bytes(self) -> bytes:
        """Serialises the sketch with a version and a checksum. Every later release can read it."""
        return wire.seal(self.encode())

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Restores a sketch from the result of `to_bytes`.

        Raises:
            InputError: If the bytes are damaged, of another type of sketch, or of a newer format.
        """
        return cls.decode(wire.unseal(data, cls.TAG))

    def __reduce__(self) -> tuple[Any, ...]:
        return self.from_bytes, (self.to_bytes(),)

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={value!r}" for name, value in self.parameters.items())
        return f"{type(self).__name__}({arguments})"

    def __dir__(self) -> list[str]:
        return dir(type(self))

    # The internal interface.

    def empty_like(self) -> Self:
        """Returns an empty sketch that can be merged with this one."""
        return type(self)(**self.parameters)

    def encode(self) -> bytes:
        """Returns the bytes of `to_bytes` without the checksum, as Beam's coder sends them."""
        return wire.encode(self.TAG, self.to_arrays(), self.VERSION)

    def encoded_size(self) -> int:
        """Returns `len(self.encode())` without building the bytes."""
        return wire.encoded_size(self.to_arrays())

    @classmethod
    def decode(cls, payload: bytes | memoryview) -> Self:
        """Restores a sketch from the result of `encode`. Malformed bytes raise `InputError`."""
        reader = wire.Reader(payload, cls.TAG)
        sketch = cls.from_reader(reader)
        reader.finish()
        return sketch

    @abc.abstractmethod
    def merge_unchecked(self, other: Self) -> None:
        """Adds `other`, which the caller knows to have the same type and parameters.

        `other` must keep its value, also when this sketch is updated later.
        """

    @abc.abstractmethod
    def to_arrays(self) -> list[ArrayLike]:
        """Returns the parameters and the content as the arrays that `wire.encode` stores."""

    @classmethod
    @abc.abstractmethod
    def from_reader(cls, reader: wire.Reader) -> Self:
        """Restores a sketch by reading exactly the arrays that `to_arrays` returned.

        Kernels check no bounds, so this must validate every size that they index by.
        """
