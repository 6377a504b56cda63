"""Numbers in bulk, from text or bytes that may be damaged."""

import warnings

import numpy as np

from ddcouple.arrays import Floats, Ints
from ddcouple.errors import InputError


def parse(text: bytes | str, dtype: type, where: str) -> Floats:
    """The numbers, `np.int64` or `float`, that white space separates."""
    if not text or text.isspace():  # NumPy makes a number up for blank text
        return np.empty(0, dtype)
    data = text.encode() if isinstance(text, str) else text
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", DeprecationWarning)  # a ValueError from NumPy 2.3 on
            return np.fromstring(data, dtype, sep=" ")
    except (ValueError, DeprecationWarning):
        expected = "a number" if dtype is float else "a whole number"
        raise InputError(f"{where}: {_first_misfit(data, dtype)!r} is not {expected}") from None


def _first_misfit(data: bytes, dtype: type) -> str:
    convert = float if dtype is float else int
    for word in data.split():
        try:
            convert(word.replace(b"_", b"?"))
        except ValueError:
            return word[:40].decode(errors="replace")
    return data[:40].decode(errors="replace")


def whole(values: Floats, where: str) -> Ints:
    """Values of any numeric type that must be whole numbers."""
    if values.dtype.kind == "f":
        with np.errstate(invalid="ignore"):
            wrong = ~(np.abs(values) <= 2**53) | (values != np.floor(values))
        if wrong.any():
            raise InputError(f"{where}: {values[wrong][0]} is not a whole number")
    elif values.dtype.kind not in "iub":
        raise InputError(f"{where} does not hold numbers")
    return values.astype(np.int64, copy=False)


def table(values: Floats, width: int, where: str) -> Floats:
    if width < 1 or values.size % width:
        raise InputError(f"{where}: {values.size} values do not make rows of {width}")
    return values.reshape(-1, width)


def rows_at(values: Ints, starts: Ints, width: int) -> Ints:
    """Runs of `width` values, one from each start."""
    return np.lib.stride_tricks.sliding_window_view(values, width)[starts]


def decoded(name: bytes) -> str:
    """A name from a file that does not state its encoding, without its padding."""
    name = name.split(b"\0")[0].strip()
    try:
        return name.decode()
    except UnicodeDecodeError:
        return name.decode("latin-1")


def real(values: Floats, where: str) -> Floats:
    if values.dtype.kind not in "iuf":
        raise InputError(f"{where} does not hold numbers")
    with np.errstate(all="ignore"):
        return values.astype(float, copy=False)


def count_in(text: str | None, where: str) -> int:
    """A size or an offset that stands in text."""
    digits = (text or "").strip()
    if not (digits.isascii() and digits.isdigit() and len(digits) <= 18):
        raise InputError(f"{where} must be a count, not {digits[:40]!r}")
    return int(digits)
