"""The syntax of an Abaqus input file: keyword lines, their data, and included files."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ddcouple.arrays import Floats, Ints
from ddcouple.errors import InputError
from ddcouple.mesh.formats.numbers import parse, whole
from ddcouple.text import read_text

# Each pattern opens with the newline before its line, which is far faster to seek than ^.
_COMMENT = re.compile(r"\n[ \t]*\*\*[^\n]*")
_INCLUDE = re.compile(r"\n[ \t]*\*[ \t]*(include[ \t]*,[^\n]*)", re.IGNORECASE)
_KEYWORD = re.compile(r"\n[ \t]*\*")
_CONTINUATION = re.compile(r"[ \t]*([a-z][^\n]*=|(generate|internal|unsorted)\b)", re.IGNORECASE)
_FIELD = re.compile(r'(?:"[^"]*"|[^,])+')
_FORTRAN = str.maketrans("dD,", "ee ")
_MOST_INCLUDES = 10_000
_DEEPEST_INCLUDE = 20


@dataclass(frozen=True)
class Card:
    keyword: str  # in lower case, without spaces, as are the names of the options
    options: dict[str, str]
    data: str
    title: str  # the keyword line as written, for messages

    def required(self, option: str) -> str:
        if not self.options.get(option):
            raise InputError(f"{self.title} needs {option}=")
        return self.options[option]

    def lines(self) -> list[str]:
        return [text for line in self.data.split("\n") if (text := line.strip().rstrip(", \t"))]

    def integers(self) -> Ints:
        return parse(self.data.replace(",", " "), np.int64, self.title)

    def reals(self, line: str, count: int) -> Floats:
        """The first numbers of a line; those left blank or out are zero."""
        words = [word.strip() or "0" for word in line.split(",")[:count]]
        values = parse(" ".join(words).translate(_FORTRAN), float, self.title)
        if len(values) != len(words):
            raise InputError(f"{self.title}: commas are missing in {line[:60]!r}")
        return np.concatenate([values, np.zeros(count - len(values))])

    def nodes(self) -> tuple[Ints, Floats]:
        """Numbers and three coordinates."""
        lines = self.lines()
        rows = np.zeros((len(lines), 4))
        widths = {line.count(",") + 1 for line in lines}
        values = parse(self.data.translate(_FORTRAN), float, self.title)
        if len(widths) == 1 and len(values) == len(lines) * max(widths):
            rows[:, : max(widths)] = values.reshape(len(lines), -1)[:, :4]
        else:
            for row, line in zip(rows, lines, strict=True):
                row[:] = self.reals(line, 4)
        return whole(rows[:, 0], self.title), rows[:, 1:]


def fields(line: str) -> list[str]:
    """What the commas separate, without quotes."""
    return [text for field in _FIELD.findall(line) if (text := field.replace('"', "").strip())]


def read_cards(path: Path) -> list[Card]:
    files = _Files(path.parent)
    cards = []
    for chunk in _KEYWORD.split(files.text(path, ()))[1:]:
        line, _, data = chunk.partition("\n")
        while line.rstrip().endswith(",") and _CONTINUATION.match(data):
            more, _, data = data.partition("\n")
            line += more
        card = _card(line, data)
        if "input" in card.options and card.keyword in ("node", "element", "nset", "elset"):
            card = _card(line, files.included(card, (path,)) + "\n" + data)
        cards.append(card)
    return cards


def _card(line: str, data: str) -> Card:
    keyword, *rest = fields(line) or [""]
    pairs = (field.partition("=") for field in rest)
    options = {_folded(name): value.strip() for name, _, value in pairs}
    return Card(_folded(keyword), options, data, "*" + line.strip()[:80])


def _folded(word: str) -> str:
    return "".join(word.split()).lower()


class _Files:
    """Text without comments and with `*Include` expanded, as that may stand amid data lines."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._count = folder, 0

    def text(self, path: Path, parents: tuple[Path, ...]) -> str:
        try:
            text = read_text(path)
        except InputError as error:
            if parents:
                raise
            raise InputError(str(error).removeprefix(f"{path}: ")) from None
        text = _COMMENT.sub("", "\n" + text)
        return _INCLUDE.sub(lambda line: self.included(_card(line[1], ""), (*parents, path)), text)

    def included(self, card: Card, parents: tuple[Path, ...]) -> str:
        name = card.required("input").replace("\\", "/")
        places = (parents[-1].parent / name, self._folder / name)
        path = next((place for place in places if place.is_file()), None)
        if path is None:
            raise InputError(f"{card.title}: there is no file {str(places[0])!r}")
        if any(path.samefile(parent) for parent in parents):
            raise InputError(f"{card.title}: the file includes itself")
        self._count += 1
        if self._count > _MOST_INCLUDES or len(parents) > _DEEPEST_INCLUDE:
            raise InputError(
                f"{card.title}: over {_MOST_INCLUDES} files are included, "
                f"or they nest over {_DEEPEST_INCLUDE} deep"
            )
        return self.text(path, parents)
