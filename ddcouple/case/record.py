"""The base of the case's records, and the bridge between their values and pydantic."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator
from pydantic_core import PydanticCustomError, core_schema

from ddcouple.case.problems import Key
from ddcouple.errors import InputError, choices

ELASTODYNAMICS, ADVECTION_DIFFUSION = "elastodynamics", "advection-diffusion"
REQUIRED: Any = ...


@dataclass
class Scope:
    """What a value may refer to."""

    folder: Path
    constants: dict[str, float] = field(default_factory=dict)
    signals: dict[str, Any] = field(default_factory=dict)
    broken: set[str] = field(default_factory=set)  # constants and signals already complained of


@dataclass(frozen=True, eq=False)
class Kind:
    """A kind of value: how it is read, and its JSON Schema, which may hold record classes.

    `read` raises a `ValueError` or an `InputError` that says what is wrong.
    """

    read: Callable[[Any, Scope], Any]
    schema: Any

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> Any:
        return core_schema.with_info_plain_validator_function(self._validate)

    def _validate(self, value: Any, info: Any) -> Any:
        try:
            return self.read(value, info.context or Scope(Path()))
        except InputError as error:
            raise ValueError(str(error)) from None


def key(description: str, default: Any = None, only: str | None = None) -> Any:
    """A key of a table; `only` names the one physics that it belongs to."""
    extra: Any = {"x-physics": only} if only else None
    if isinstance(default, dict):
        return Field(default_factory=dict, description=description, json_schema_extra=extra)
    return Field(default, description=description, json_schema_extra=extra)


def shown(value: object) -> str:
    """A value as a message quotes it."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, Mapping):
        return "a table"
    if isinstance(value, int) and abs(value) > 10**60:
        return "a number of over 60 digits"
    text = " ".join(repr(value).split())
    return text if len(text) <= 60 else text[:57] + "..."


def mistakes(error: Exception) -> list[tuple[Key, str]]:
    """An error's messages, each with its key below the value that was being read."""
    if not isinstance(error, ValidationError):
        return [((), str(error))]
    return [
        (each["loc"], "is missing" if each["type"] == "missing" else _message(each))
        for each in error.errors()
    ]


def _message(details: Any) -> str:
    context = details.get("ctx", {})
    return str(context["error"]) if "error" in context else details["msg"]


def refusal(found: Iterable[tuple[Key, str]]) -> ValidationError:
    """The inverse of `mistakes`."""
    lines: list[Any] = [
        {"type": PydanticCustomError("case", "{error}", {"error": text}), "loc": key, "input": None}
        for key, text in found
    ]
    return ValidationError.from_exception_data("case", lines)


class Record(BaseModel):
    """A table of the case file. Validators are built on first use, to keep start-up short."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", defer_build=True, arbitrary_types_allowed=True
    )

    @model_validator(mode="wrap")
    @classmethod
    def _read_table(cls, table: Any, read: Callable[[Any], Any]) -> Any:
        known = cls.model_fields
        if not isinstance(table, Mapping):
            raise ValueError(
                f"must be a table with keys among {', '.join(known)}; not {shown(table)}"
            )
        found: list[tuple[Key, str]] = [
            ((str(name),), f"unknown key; {choices(name, known)}")
            for name in table
            if name not in known
        ]
        given = {
            name: value for name, value in table.items() if name in known and value is not None
        }
        try:
            record = read(given)
        except ValidationError as error:
            raise refusal(found + mistakes(error)) from None
        if found:
            raise refusal(found)
        return record

    def given(self, *names: str) -> list[str]:
        """Those of the keys that were written down."""
        return [name for name in names if name in self.model_fields_set]
