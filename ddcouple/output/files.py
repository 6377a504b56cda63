"""Writing files so that a crash leaves the old one or the new one, and errors name the file."""

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from ddcouple.errors import RunError


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RunError(f"cannot write {path}: {error.strerror or error}") from None


def write_at(descriptor: int, data: Any, offset: int) -> int:
    """Returns the offset after the data."""
    rest = memoryview(data).cast("B")
    while len(rest):
        count = os.pwrite(descriptor, rest, offset)
        rest, offset = rest[count:], offset + count
    return offset


def replace_file(path: Path, data: Any, sync: bool = True, size: int = 0) -> None:
    """`size` extends the file, with a hole where the file system can."""
    partial = path.with_name(f".{path.name}.partial")
    with writing(path):
        try:
            with open(partial, "wb") as file:
                file.write(data)
                file.truncate(max(size, file.tell()))
                if sync:
                    file.flush()
                    os.fsync(file.fileno())
            os.replace(partial, path)
        finally:
            with suppress(OSError):
                partial.unlink()
    if sync:
        with suppress(OSError):  # not every file system can sync a folder
            folder = os.open(path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)


class _Image(io.BytesIO):
    """HDF5 sets its file's length at the end; that is noted, and takes no memory."""

    size = 0

    def truncate(self, size: int | None = None) -> int:
        self.size = self.tell() if size is None else size
        return super().truncate(size)


@contextmanager
def new_hdf5(path: Path, sync: bool = True) -> Iterator[Any]:
    """The file is made in memory, since HDF5 does not recover from a full disk."""
    import h5py

    image = _Image()
    with h5py.File(image, "w") as file:
        yield file
    replace_file(path, image.getbuffer(), sync, image.size)
