"""history.csv: written in whole lines, and read back."""

import os
import time
from contextlib import suppress
from pathlib import Path

import numpy as np

from ddcouple.arrays import Floats
from ddcouple.errors import InputError
from ddcouple.output.files import write_at, writing

_FLUSH_SECONDS = 0.5


class History:
    def __init__(self, path: Path, columns: list[str], keep: int = 0) -> None:
        """`keep` is how many bytes of an earlier run stay. Names need no quotes: see the case."""
        self._path, self.size = path, keep
        self._lines = [] if keep else [",".join(columns)]
        self._due = 0.0
        with writing(path):
            self._descriptor = os.open(path, os.O_WRONLY | os.O_CREAT, 0o666)
            os.ftruncate(self._descriptor, keep)

    def add(self, row: list[float]) -> None:
        self._lines.append(line_of(row))
        if time.monotonic() > self._due:
            self.flush()

    def flush(self, sync: bool = False) -> None:
        text, self._lines = "".join(f"{line}\n" for line in self._lines), []
        self._due = time.monotonic() + _FLUSH_SECONDS
        with writing(self._path):
            try:
                self.size = write_at(self._descriptor, text.encode(), self.size)
            except OSError:
                with suppress(OSError):
                    os.ftruncate(self._descriptor, self.size)
                raise
            if sync:
                os.fsync(self._descriptor)

    def close(self) -> None:
        os.close(self._descriptor)


def line_of(row: list[float]) -> str:
    return ",".join([repr(value + 0.0) for value in row])


def bytes_up_to(path: Path, row: list[float], expected: int) -> int:
    """The length of the history up to and with this row; 0 if it has no such row."""
    line = f"\n{line_of(row)}\n".encode()
    with suppress(OSError), open(path, "rb") as file:
        file.seek(max(0, expected - len(line)))
        if file.read(len(line)) == line:
            return expected
        file.seek(0)  # it may have been saved again with other line ends or digits
        length = len(file.readline())
        for text in file:
            length += len(text)
            with suppress(ValueError):
                if float(text.partition(b",")[0]) == row[0] and text.endswith(b"\n"):
                    return length
    return 0


def read_history(path: Path) -> dict[str, Floats]:
    """The columns by name. A last line that was cut short is left out."""
    try:
        header, *lines = path.read_text("utf-8-sig").split("\n")[:-1]
        names = header.strip().split(",")
        table = np.loadtxt(lines, delimiter=",", ndmin=2) if lines else np.empty((0, len(names)))
        return dict(zip(names, table.T, strict=True))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except ValueError:
        raise InputError(f"{path}: this is not a history that ddcouple wrote") from None
