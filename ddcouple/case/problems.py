"""Collects a case's mistakes, so that one message can list them all."""

import json
import re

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
        if len(lines) == 1:
            raise InputError(located(self.source, *lines[0]))
        if self.found:
            listed = [f"  {key}: {message}" for key, message in lines[:_MOST_SHOWN]]
            if len(lines) > _MOST_SHOWN:
                listed.append(f"  and {len(lines) - _MOST_SHOWN} more")
            raise InputError("\n".join([f"{self.source}: {len(lines)} mistakes", *listed]))
