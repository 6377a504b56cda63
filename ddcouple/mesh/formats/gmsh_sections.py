"""The sections of a Gmsh file, and the numbers in them, text or binary."""

import re
from collections.abc import Iterator
from typing import Protocol

import numpy as np

from ddcouple.arrays import Floats, Ints
from ddcouple.errors import InputError
from ddcouple.mesh.formats.numbers import parse, whole

_OPENING = re.compile(rb"^[ \t]*\$(\w+)[ \t]*\r?\n", re.MULTILINE)


def sections(data: bytes) -> Iterator[tuple[str, bytes]]:
    """The name, as the file spells it, and the body of each section."""
    at = 0
    while opening := _OPENING.search(data, at):
        name = opening[1].decode()
        closing = re.compile(rb"\$(?i:End%b)\b" % opening[1]).search(data, opening.end())
        if not closing:
            raise InputError(f"the file is truncated: ${name} has no $End{name}")
        yield name, data[opening.end() : closing.start()]
        at = closing.end()
    if data[at:].lstrip().startswith(b"$"):
        raise InputError("the file is truncated in the name of a section")


class Stream(Protocol):
    """Numbers in turn, of the C types that Gmsh's manual gives."""

    def ints(self, count: int) -> Ints: ...
    def sizes(self, count: int) -> Ints: ...
    def floats(self, count: int) -> Floats: ...
    def close(self) -> None: ...


def too_short(section: str) -> InputError:
    return InputError(f"${section} is truncated: it holds less than it announces")


def too_long(section: str) -> InputError:
    return InputError(f"${section} holds more than it announces")


class TextStream:
    def __init__(self, section: str, body: bytes, dtype: type) -> None:
        self._section, self._at = section, 0
        self._values = parse(body, dtype, f"${section}")

    def floats(self, count: int) -> Floats:
        if not 0 <= count <= len(self._values) - self._at:
            raise too_short(self._section)
        self._at += count
        return self._values[self._at - count : self._at]

    def ints(self, count: int) -> Ints:
        return whole(self.floats(count), f"${self._section}")

    def sizes(self, count: int) -> Ints:
        return self.ints(count)

    def close(self) -> None:
        if self._at < len(self._values):
            raise too_long(self._section)


class BinaryStream:
    def __init__(self, section: str, body: bytes, byte_order: str, size_bytes: int) -> None:
        self._section, self._body, self._at = section, body, 0
        self._byte_order, self._size_bytes = byte_order, size_bytes

    def _take(self, count: int, kind: str, width: int) -> Floats:
        if not 0 <= count * width <= len(self._body) - self._at:
            raise too_short(self._section)
        values = np.frombuffer(self._body, f"{self._byte_order}{kind}{width}", count, self._at)
        self._at += count * width
        return values

    def floats(self, count: int) -> Floats:
        return self._take(count, "f", 8)

    def ints(self, count: int) -> Ints:
        return self._take(count, "i", 4).astype(np.int64)

    def sizes(self, count: int) -> Ints:
        return self._take(count, "i", self._size_bytes).astype(np.int64)

    def close(self) -> None:
        if self._body[self._at :].strip():
            raise too_long(self._section)
