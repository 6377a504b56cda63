"""The packaged cases. Each is a folder, with NAME.toml or NAME.py and the files that it reads."""

import tomllib
from pathlib import Path

DEMONSTRATION = "demo"
_HERE = Path(__file__).parent


def names() -> list[str]:
    folders = (path for path in _HERE.iterdir() if path.is_dir())
    return sorted(path.name for path in folders if not path.name.startswith("_"))


def files(name: str) -> list[Path]:
    return sorted(path for path in (_HERE / name).iterdir() if path.is_file())


def case_file(name: str) -> Path:
    return _HERE / name / f"{name}.toml"


def title(name: str) -> str:
    """That of the case, or the first line of the script's docstring."""
    if case_file(name).exists():
        return tomllib.loads(case_file(name).read_text("utf-8"))["title"]
    return case_file(name).with_suffix(".py").read_text("utf-8").splitlines()[0].strip('".')
