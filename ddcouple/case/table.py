"""Reads a signal's two columns from a text table, and refuses to guess."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple, NoReturn

import numpy as np

from ddcouple.arrays import Floats
from ddcouple.case.model import Signal
from ddcouple.case.table_cells import COMMENT, find_delimiter, is_number, split, to_number
from ddcouple.errors import InputError, choices
from ddcouple.text import read_text

_UNIT = re.compile(r"\s*[(\[].*")
_TIME = re.compile(r"t|(?i:time|zeit|temps|tempo|tiempo)")  # T is a temperature
_NO_VALUE = re.compile(r"|-+|#.*|n/?a|[-+]?(nan|inf)|null|none", re.IGNORECASE)


class _Row(NamedTuple):
    line: int
    cells: list[str]


def read_table(signal: Signal) -> tuple[Floats, Floats]:
    """The times, which rise strictly, and the values."""
    return _Table(signal).columns()


def _filled_width(cells: list[str]) -> int:
    return max((index + 1 for index, cell in enumerate(cells) if cell), default=0)


def _is_damaged_number(cell: str) -> bool:
    return any(map(str.isdigit, cell)) and sum(map(str.isalpha, cell)) <= 1 and len(cell) > 2


def _is_spoilt(cells: list[str], time: int) -> bool:
    """A row of data with words beside its time, which must not pass for a header or a footer."""
    others = cells[:time] + cells[time + 1 : _filled_width(cells)]
    has_digit = any(map(str.isdigit, "".join(cells[time : time + 1])))
    return has_digit and bool(others) and all(map(is_number, others))


def _usual(values: list[int]) -> int:
    return Counter(values).most_common(1)[0][0]


class _Table:
    def __init__(self, signal: Signal) -> None:
        self.signal = signal
        numbered = enumerate(read_text(signal.file, signal.encoding).split("\n"), 1)
        lines = {number: line for number, line in numbered if number > signal.skip and line.strip()}
        plain = {number: line for number, line in lines.items() if not COMMENT.match(line)}
        self.delimiter = signal.delimiter or find_delimiter(list(plain.values()))
        rows = [_Row(number, split(line, self.delimiter)) for number, line in plain.items()]
        rows = [row for row in rows if any(row.cells)]
        numeric = [row.cells for row in rows if sum(map(is_number, row.cells)) >= 2]
        if not numeric:
            self.refuse(
                "found no rows with two numbers; a signal needs a column of times, "
                "as plain numbers, and a column of values"
            )
        # A spreadsheet's table need not begin in its first column.
        self.margin = min(next(i for i, cell in enumerate(cells) if cell) for cells in numeric)
        self.full_width = _usual([len(cells) for cells in numeric]) - self.margin
        self.width = _usual([_filled_width(cells) for cells in numeric]) - self.margin
        self.rows = [_Row(line, cells[self.margin :]) for line, cells in rows]
        self.start = next((i for i, row in enumerate(self.rows) if self.begins_data(row.cells)), 0)
        before = self.rows[self.start - 1].cells if self.start else []
        if self.fits(before) and _is_spoilt(before, 0):
            self.start -= 1
        above = [line for number, line in lines.items() if number < self.rows[self.start].line]
        self.headers = [cells for cells in map(self.header_cells, above) if any(cells)]

    def refuse(self, reason: str, line: int | None = None) -> NoReturn:
        raise InputError(f"{self.signal.file}{f', line {line}' if line else ''}: {reason}")

    def fits(self, cells: list[str]) -> bool:
        return len(cells) == self.full_width or _filled_width(cells) == self.width

    def begins_data(self, cells: list[str]) -> bool:
        numbers = [is_number(cell) for cell in cells]
        if not any(numbers):
            return False
        if all(is_number(cell) or _NO_VALUE.fullmatch(cell) for cell in cells):
            return self.fits(cells) or sum(numbers) >= 2
        if self.signal.time_column is None and not numbers[0]:
            return self.fits(cells) and _is_damaged_number(cells[0])
        damaged = any(map(_is_damaged_number, cells[1:]))
        return self.fits(cells) and (sum(numbers) >= 2 or (numbers[0] and damaged))

    def header_cells(self, line: str) -> list[str]:
        comment = COMMENT.match(line)
        line = line[comment.end() :] if comment else line
        cells = split(line, self.delimiter)[self.margin :]
        if self.delimiter == " " and len(cells) != self.width:  # names with spaces in them
            for pattern in (r"\s{2,}|\t", r"\s+(?![\s(\[])"):
                if len(names := re.split(pattern, line.strip())) == self.width:
                    return names
        return cells

    def names(self) -> list[str]:
        """The row most likely to name the columns: the first that has a name for each."""
        whole = [cells for cells in self.headers if sum(map(bool, cells)) >= self.width]
        return [cell for cell in (whole or self.headers[-1:] or [[]])[0] if cell]

    def index(self, column: str | int) -> int:
        if isinstance(column, int):
            if column > max(self.width, self.full_width):
                self.refuse(f"there is no column {column}; the table has {self.width}")
            return column - 1
        spellings: list[Callable[[str], str]] = [
            lambda name: unicodedata.normalize("NFKC", name).strip(),
            lambda name: unicodedata.normalize("NFKC", name).strip().casefold(),
        ]
        # Rows as wide as the data come first, and of those the nearest to it.
        likeliest = sorted(self.headers, key=self.fits)[::-1]
        for with_unit in (True, False):
            for spelled in spellings:
                for cells in likeliest:
                    names = [spelled(cell if with_unit else _UNIT.sub("", cell)) for cell in cells]
                    if spelled(column) in names:
                        return self.only_index(spelled(column), names)
        hint = "the table has no header, so give the column's number"
        hint = choices(column, self.names()) if self.headers else hint
        raise InputError(f"{self.signal.file}: there is no column {column!r}; {hint}")

    def only_index(self, name: str, names: list[str]) -> int:
        if names.count(name) > 1:
            self.refuse(f"several columns are called {name!r}; give the column's number instead")
        if not self.fits(names) and not self.width <= len(names) <= self.full_width:
            self.refuse(
                f"the header has {_filled_width(names)} names but the rows have {self.width} "
                "cells; set `delimiter`, or give the column's number instead"
            )
        return names.index(name)

    def chosen_columns(self) -> tuple[int, int]:
        signal = self.signal
        if signal.time_column is None and self.width > 2:
            whole = [cells for cells in self.headers if _filled_width(cells) == self.width]
            if whole and not any(cells[0] for cells in whole):
                self.refuse("the first column has no name and may count rows; set `time_column`")
            first, *rest = [_UNIT.sub("", name).strip() for name in self.names()] or [""]
            if not _TIME.fullmatch(first) and (named := next(filter(_TIME.fullmatch, rest), None)):
                self.refuse(f"the times may be {first!r} or {named!r}; choose with `time_column`")
        time = self.index(signal.time_column or 1)
        if signal.column is None:
            if self.width > 2:
                listed = f" ({', '.join(self.names())})" if self.headers else ""
                self.refuse(f"the table has {self.width} columns{listed}; choose one with `column`")
            return time, 1 if time == 0 else 0
        if (value := self.index(signal.column)) == time:
            self.refuse(
                f"column {signal.column!r} is taken for the times; columns count from 1, "
                "and `time_column` says where the times are if they are not first"
            )
        return time, value

    def data(self, time: int, value: int) -> list[_Row]:
        """The two cells of each row, without a footer or repeats of the header."""
        rows = [row for row in self.rows[self.start :] if row.cells not in self.headers]
        while rows:
            cells = rows[-1].cells
            cell = "".join(cells[time : time + 1])
            if is_number(cell) or _is_damaged_number(cell):
                break
            if self.fits(cells) and _is_spoilt(cells, time):
                break
            rows.pop()
        for line, cells in rows:
            if not self.fits(cells) or len(cells) <= max(time, value):
                shown = self.delimiter.join(cells)
                self.refuse(
                    f"{shown[:60]!r} does not have the {self.width} cells of the other rows"
                    + ("; pass over a preamble with `skip`" if line == rows[0].line else ""),
                    line,
                )
        if len(rows) < 2:
            self.refuse("a signal needs at least two rows of numbers")
        return [_Row(line, [cells[time], cells[value]]) for line, cells in rows]

    def decimal_mark(self, data: list[_Row]) -> str:
        """The mark that some cell leaves no doubt about: 0,5 does, 1,500 does not."""
        doubtful = None
        for rows in (data, self.rows[self.start :]):
            for line, cells in rows:
                for cell in cells:
                    point, comma = to_number(cell, "."), to_number(cell, ",")
                    if (point is None) != (comma is None):
                        return "." if comma is None else ","
                    if point != comma and rows is data and ("," in cell or self.delimiter == ";"):
                        doubtful = doubtful or (line, cell)
        if doubtful:
            self.refuse(
                f"{doubtful[1]!r} may have a decimal mark or a thousands separator; "
                'set decimal = "," or "."',
                doubtful[0],
            )
        return "."

    def columns(self) -> tuple[Floats, Floats]:
        data = self.data(*self.chosen_columns())
        decimal = self.signal.decimal or self.decimal_mark(data)
        times, values = np.array(
            [[self.number(cell, decimal, line) for cell in cells] for line, cells in data]
        ).T.copy()
        for index in np.flatnonzero(times[1:] <= times[:-1])[:1]:
            before, after = data[index], data[index + 1]
            self.refuse(
                f"the times must rise, but {after.cells[0]} follows {before.cells[0]}", after.line
            )
        return times, values

    def number(self, cell: str, decimal: str, line: int) -> float:
        value = to_number(cell, decimal)
        if not cell:
            self.refuse("a cell is empty; fill it in or delete the row", line)
        if value is None and is_number(cell):
            self.refuse(f"{cell!r} does not have the table's decimal mark, {decimal!r}", line)
        if value is None or not math.isfinite(value):
            self.refuse(f"{cell[:40]!r} is not a finite number", line)
        return value
