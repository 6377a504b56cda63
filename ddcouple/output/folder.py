"""The results folder: one run at a time, and nothing replaced unasked."""

import errno
import fcntl
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ddcouple.errors import InputError
from ddcouple.output.files import writing

CHECKPOINT, HISTORY, SUMMARY, REPORT = "checkpoint.h5", "history.csv", "summary.json", "report.html"
FIELDS = "fields"
_RESULTS = (CHECKPOINT, HISTORY, SUMMARY, REPORT)
_PATIENCE = 2.0  # seconds; the ranks of a run that was just killed may take a moment to go


@contextmanager
def claimed(folder: Path, restart: bool, overwrite: bool) -> Iterator[None]:
    """Lock the folder. One that is made here and gets no results is removed again."""
    if restart and not (folder / CHECKPOINT).is_file():
        raise InputError(f"there is no {folder / CHECKPOINT} to restart from")
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; --out needs a folder")
    made, lock = [path for path in (folder, *folder.parents) if not path.exists()], folder / ".lock"
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(lock, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        _lock(descriptor, folder)
        if not (restart or overwrite) and _holds_results(folder):
            raise InputError(
                f"{folder} already holds results; continue them with --restart, "
                "replace them with --overwrite, or choose another folder with --out"
            )
        try:
            yield
        finally:
            if not _holds_results(folder):
                with suppress(OSError):
                    lock.unlink()
                    for path in made:
                        path.rmdir()
    finally:
        os.close(descriptor)


def _holds_results(folder: Path) -> bool:
    return any((folder / name).exists() for name in _RESULTS) or any(
        folder.glob(f"{FIELDS}/*.vtkhdf")
    )


def _lock(descriptor: int, folder: Path) -> None:
    deadline = time.monotonic() + _PATIENCE
    while True:
        try:
            return fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno not in (errno.EAGAIN, errno.EACCES):
                return None  # this file system has no locks
        if time.monotonic() > deadline:
            raise InputError(f"another run is writing into {folder}")
        time.sleep(0.1)


def clear(folder: Path) -> None:
    """Remove an earlier run's own files, the checkpoint first. `Fields` removes the frames."""
    with writing(folder):
        for name in _RESULTS:
            (folder / name).unlink(missing_ok=True)
