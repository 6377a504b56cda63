"""Collects a case's mistakes, so that one message can list them all."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager

from ddcouple.errors import InputError

Key = tuple[str | int, ...]

_MOST_SHOWN = 40


def quoted(name: object) -> str:
    """A name as it stands in a dotted key."""
    text = str(name)
    return text if re.fullmatch(r"[\w-]+", text) else json.dumps(text, ensure_ascii=False)


def dotted(key: Key) -> str:
    """A key as `--set` takes it, such as boundary[0].force[1]."""
    parts = [f"[{part}]" if isinstance(part, int) else f".{quoted(part)}" for part in key]
    return "".join(parts).removeprefix(".")


def located(source: str, key: str, message: str) -> str:
    return f"{source}: {key}: {message}" if key else f"{source}: {message}"


class Problems:
    def __init__(self, source: str) -> None:
        self.source = source
        self.found: list[tuple[Key, str]] = []
        self.damaged: set[Key] = set()  # tables of which some keys could not be read

    def add(self, key: Key, message: str) -> None:
        self.found.append((key, message))

    def lacks(self, key: Key, message: str) -> None:
        """Something is absent. In a damaged table it may only be misspelled, and is told once."""
        if not any(key[:length] in self.damaged for length in range(len(key) + 1)):
            self.add(key, message)

    def raise_any(self) -> None:
        # A value that only uses another broken one has no message of its own.
        lines = [(dotted(key), message) for key, message in dict.fromkeys(self.found) if message]
        if self.found:
            raise _together(self.source, [f"{key}: {message}" for key, message in lines])


class LateProblems:
    """The same for the errors of `Case.error`, which come once the meshes are read."""

    def __init__(self, source: str) -> None:
        self._source, self._lines = source, list[str]()

    @contextmanager
    def noting(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self._lines.append(str(error).removeprefix(f"{self._source}: "))

    def raise_any(self) -> None:
        if self._lines:
            raise _together(self._source, list(dict.fromkeys(self._lines)))


def _together(source: str, lines: list[str]) -> InputError:
    if len(lines) == 1:
        return InputError(f"{source}: {lines[0]}")
    listed = lines[:_MOST_SHOWN]
    if len(lines) > _MOST_SHOWN:
        listed.append(f"and {len(lines) - _MOST_SHOWN} more")
    return InputError("\n  ".join([f"{source}: {len(lines)} mistakes", *listed]))
