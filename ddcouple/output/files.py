"""Writing files so that a crash leaves the old one or the new one, and errors name the file."""

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from ddcouple.errors import RunError

PARTIAL = ".partial"


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RunError(f"cannot write {path}: {error.strerror or error}") from None
    except UnicodeEncodeError:
        raise RunError(
            f"cannot write {path}: the locale lacks a letter; set PYTHONUTF8=1"
        ) from None


def write_at(descriptor: int, data: Any, offset: int) -> int:
    """Returns the offset after the data."""
    rest = memoryview(data).cast("B")
    while len(rest):
        count = os.pwrite(descriptor, rest, offset)
        rest, offset = rest[count:], offset + count
    return offset


def replace_file(path: Path, data: bytes, sync: bool = True) -> None:
    _replace(path, [(0, data)], len(data), sync)


def _replace(path: Path, pieces: list[tuple[int, bytes]], size: int, sync: bool) -> None:
    partial = path.with_name(f".{path.name}{PARTIAL}")
    with writing(path):
        try:
            descriptor = os.open(partial, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o666)
            try:
                for offset, data in pieces:
                    write_at(descriptor, data, offset)
                os.ftruncate(descriptor, size)
                if sync:
                    os.fsync(descriptor)
            finally:
                os.close(descriptor)
            os.replace(partial, path)
        except BaseException:
            with suppress(OSError):
                partial.unlink()
            raise
    if sync:
        sync_folder(path.parent)


def sync_folder(path: Path) -> None:
    with suppress(OSError):  # not every file system can
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


class _Image(io.RawIOBase):
    """A file as the list of what was written where. Gaps take neither memory nor disk."""

    def __init__(self) -> None:
        self.pieces: list[tuple[int, bytes]] = []
        self.size = self._place = 0

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._place = offset + (0, self._place, self.size)[whence]
        return self._place

    def truncate(self, size: int | None = None) -> int:
        self.size = self._place if size is None else size
        return self.size

    def write(self, data: Any) -> int:
        piece = bytes(data)
        self.pieces.append((self._place, piece))
        self._place += len(piece)
        self.size = max(self.size, self._place)
        return len(piece)

    def readinto(self, buffer: Any) -> int:
        view, start = memoryview(buffer).cast("B"), self._place
        view[:] = bytes(len(view))
        for offset, piece in self.pieces:
            low, high = max(start, offset), min(start + len(view), offset + len(piece))
            if low < high:
                view[low - start : high - start] = piece[low - offset : high - offset]
        self._place += len(view)
        return len(view)


@contextmanager
def new_hdf5(path: Path, sync: bool = True, **settings: Any) -> Iterator[Any]:
    """The file is made in memory, since HDF5 does not recover from a full disk."""
    import h5py

    image = _Image()
    with h5py.File(image, "w", **settings) as file:
        yield file
    _replace(path, image.pieces, image.size, sync)
