"""What a run has to say while it goes."""

from typing import Any


class Log:
    """Keeps the warnings, each once, and shows nothing. The command line's log does."""

    def __init__(self) -> None:
        self.warnings: list[str] = []

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)
            self.show_warning(text)

    def show_warning(self, text: str) -> None: ...

    def note(self, text: str) -> None: ...

    def plan(self, summary: dict[str, Any]) -> None: ...

    def progress(self, done: int, total: int, now: float) -> None: ...
