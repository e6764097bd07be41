"""What every sketch has in common: it adds to its like, and it turns into bytes."""

import abc
from typing import Any, ClassVar, Self

from numpy.typing import ArrayLike

from beam_graphsketch.errors import InputError
from beam_graphsketch.sketches.serde import wire


class Sketch(abc.ABC):
    _TAG: ClassVar[bytes]
    _VERSION: ClassVar[int] = 1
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
        self._add(other)
        return self

    def copy(self) -> Self:
        return self._empty().merge(self)

    def to_bytes(self) -> bytes:
        """Versioned and checksummed bytes, which every later release can read."""
        return wire.seal(self._encode())

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """The inverse of `to_bytes`. Damaged bytes raise `InputError`."""
        return cls._decode(wire.unseal(data, cls._TAG))

    def __reduce__(self) -> tuple[Any, ...]:
        return self.from_bytes, (self.to_bytes(),)

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={value!r}" for name, value in self.parameters.items())
        return f"{type(self).__name__}({arguments})"

    def _empty(self) -> Self:
        return type(self)(**self.parameters)

    def _encode(self) -> bytes:
        return wire.encode(self._TAG, self._arrays(), self._VERSION)

    def _encoded_size(self) -> int:
        return wire.encoded_size(self._arrays())

    @classmethod
    def _decode(cls, payload: bytes | memoryview) -> Self:
        reader = wire.Reader(payload, cls._TAG)
        sketch = cls._read(reader)
        reader.finish()
        return sketch

    @abc.abstractmethod
    def _add(self, other: Self) -> None: ...

    @abc.abstractmethod
    def _arrays(self) -> list[ArrayLike]: ...

    @classmethod
    @abc.abstractmethod
    def _read(cls, reader: wire.Reader) -> Self: ...
