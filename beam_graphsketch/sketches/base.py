"""What every sketch has in common: it adds to its like, and it turns into bytes."""

import abc
from typing import Any, ClassVar, Self

from numpy.typing import ArrayLike

from beam_graphsketch.errors import InputError
from beam_graphsketch.sketches.serde import wire


class Sketch(abc.ABC):
    TAG: ClassVar[bytes]
    VERSION: ClassVar[int] = 1
    """The format version that this type writes. It reads every earlier one too."""

    @property
    @abc.abstractmethod
    def parameters(self) -> dict[str, Any]:
        """The arguments that build an empty sketch which merges with this one."""

    def merge(self, other: Self) -> Self:
        """Add `other` to this sketch, and return this sketch. `other` keeps its value."""
        if type(other) is not type(self):
            raise InputError(
                f"cannot merge a {type(other).__name__} into a {type(self).__name__}; a query takes"
                " only the sketches that docs/saved.md lists for it"
            )
        for name, theirs in other.parameters.items():
            if theirs != (ours := self.parameters[name]):
                raise InputError(f"cannot merge sketches of unlike {name}: {ours!r} and {theirs!r}")
        self.merge_unchecked(other)
        return self

    def copy(self) -> Self:
        return self.empty_like().merge(self)

    def to_bytes(self) -> bytes:
        """Versioned and checksummed bytes, which every later release can read."""
        return wire.seal(self.encode())

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """The inverse of `to_bytes`. Damaged bytes raise `InputError`."""
        return cls.decode(wire.unseal(data, cls.TAG))

    def __reduce__(self) -> tuple[Any, ...]:
        return self.from_bytes, (self.to_bytes(),)

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={value!r}" for name, value in self.parameters.items())
        return f"{type(self).__name__}({arguments})"

    def empty_like(self) -> Self:
        return type(self)(**self.parameters)

    def encode(self) -> bytes:
        return wire.encode(self.TAG, self.to_arrays(), self.VERSION)

    def encoded_size(self) -> int:
        return wire.encoded_size(self.to_arrays())

    @classmethod
    def decode(cls, payload: bytes | memoryview) -> Self:
        reader = wire.Reader(payload, cls.TAG)
        sketch = cls.from_reader(reader)
        reader.finish()
        return sketch

    @abc.abstractmethod
    def merge_unchecked(self, other: Self) -> None: ...

    @abc.abstractmethod
    def to_arrays(self) -> list[ArrayLike]: ...

    @classmethod
    @abc.abstractmethod
    def from_reader(cls, reader: wire.Reader) -> Self: ...
