"""The HTML report of a results folder."""

from pathlib import Path

from ddcouple.errors import RunError


def write_report(folder: Path) -> Path:
    raise RunError("not yet written")
