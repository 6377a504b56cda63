"""`ddcouple example`."""

from argparse import Namespace
from pathlib import Path

from ddcouple import examples
from ddcouple.cli.wording import table
from ddcouple.errors import InputError, choices
from ddcouple.output.files import replace_file


def do(arguments: Namespace) -> None:
    name, known = arguments.name, examples.names()
    if name is None:
        print(table("example|", [[each, examples.title(each)] for each in known], 2))
        print("\nTo copy one here: ddcouple example NAME")
        return
    if name not in known:
        raise InputError(f"there is no example {name!r}; {choices(name, known)}")
    files = {Path(path.name): path.read_bytes() for path in examples.files(name)}
    for path, contents in files.items():
        if path.exists() and (path.is_dir() or path.read_bytes() != contents):
            raise InputError(f"{path} is here already, and differs from the example; move it away")
    for path, contents in files.items():
        replace_file(path, contents, sync=False)
    command = f"ddcouple run {name}.toml" if Path(f"{name}.toml") in files else f"python {name}.py"
    print(f"copied {', '.join(map(str, files))}\nTo run it: {command}")
