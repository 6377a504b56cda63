"""Changes single keys of a case's data, as `--set KEY=VALUE` asks."""

import re
import tomllib
from collections.abc import Mapping
from typing import Any

from ddcouple.case.kinds import is_list, is_table
from ddcouple.case.problems import Key, Problems, dotted
from ddcouple.errors import InputError

_MAX_DEPTH = 20
_PART = r"""(?:"[^"]*"|'[^']*'|[^.\[\]"'=]+)"""
_KEY = re.compile(rf"{_PART}(?:\.{_PART}|\[[0-9]{{1,9}}\])*")
_LISTS = ("boundary", "interface", "probe")


def copied(value: Any, depth: int = 0) -> Any:
    """A copy of tables and lists that shares all other objects, such as matrices."""
    if depth > _MAX_DEPTH:
        raise ValueError("lists or tables are nested too deeply")
    if is_table(value):
        return {name: copied(entry, depth + 1) for name, entry in value.items()}
    if isinstance(value, list | tuple):
        return [copied(entry, depth + 1) for entry in value]
    return value


def parse_override(override: str) -> tuple[str, Any]:
    key = _KEY.match(override)
    if not key or not override[key.end() :].lstrip().startswith("="):
        raise InputError(f"--set {override}: write KEY=VALUE, as in time.window=1e-4")
    text = override[key.end() :].lstrip()[1:].strip()
    try:
        (value,) = tomllib.loads(f"value = {text}").values()
    except (ValueError, RecursionError):
        if not text or text[0] in "[{\"'":
            raise InputError(
                f"--set {override[:200]}: the value is not valid TOML; texts in a list or a table "
                "need quotes, and the shell removes one pair"
            ) from None
        value = text
    return key[0].strip(), value


def with_values(data: Mapping[str, Any], values: Mapping[str, Any], source: str) -> dict[str, Any]:
    problems = Problems(source)
    changed = dict(data)
    for key, value in values.items():
        parts: Key = (key,)
        try:
            parts = _split(key)
            changed = _with_value(changed, parts, 0, value)
        except ValueError as error:
            problems.add(parts, f"cannot be set: {error}")
    problems.raise_any()
    return changed


def _split(key: str) -> Key:
    parts = re.findall(rf"\[[0-9]+\]|{_PART}", key)
    if not _KEY.fullmatch(key) or len(parts) > _MAX_DEPTH:
        raise ValueError("a key looks like time.window or boundary[0].force")
    return tuple(int(part[1:-1]) if part[0] == "[" else part.strip().strip("\"'") for part in parts)


def _with_value(holder: Any, key: Key, depth: int, value: Any) -> Any:
    """A copy of `holder`, which stands at `key[:depth]`, with the value set below it."""
    if depth == len(key):
        return value
    part, above = key[depth], dotted(key[:depth])
    if holder is None:
        holder = [] if isinstance(part, int) or above in _LISTS else {}
    if isinstance(holder, str) and key[depth - 1] == "integrator":
        holder = {"name": holder}
    if is_table(holder):
        table, name = dict(holder), str(part)
        table[name] = _with_value(table.get(name), key, depth + 1, value)
        return {name: entry for name, entry in table.items() if entry is not None}
    if not is_list(holder):
        raise ValueError(f"{above} is a single value; set it as a whole")
    entries = list(holder)
    if not re.fullmatch("[0-9]{1,9}", str(part)) or int(part) > len(entries):
        raise ValueError(f"{above} is a list of {len(entries)}; give an entry's number, from 0")
    index = int(part)  # one past the end adds an entry
    entry = _with_value(entries[index] if index < len(entries) else None, key, depth + 1, value)
    entries[index : index + 1] = [] if entry is None else [entry]
    return entries
