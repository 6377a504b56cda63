"""The Matrix Market text format.

SciPy's reader stops at the first character it does not expect, and so takes 1,5 and 1.5D3
for other numbers without a word; this one reads the numbers whole or refuses them.
"""

import io
from typing import Any

import numpy as np

from ddcouple.arrays import Floats

_MIRROR_SIGNS = {"general": 0, "symmetric": 1, "hermitian": 1, "skew-symmetric": -1}


def parse_matrix_market(text: str) -> Any:
    """A NumPy or SciPy matrix; raises a `ValueError` that says what is wrong."""
    from scipy import sparse

    banner, *rest = text.splitlines() or [""]
    words = banner.lower().split()
    if len(words) != 5 or words[2] not in ("coordinate", "array") or words[4] not in _MIRROR_SIGNS:
        raise ValueError("its first line is not like %%MatrixMarket matrix coordinate real general")
    layout, field, symmetry = words[2:]
    if field not in ("real", "double", "integer"):
        raise ValueError(f"its entries are {field}, not real")
    lines = [line for line in rest if line.strip() and not line.lstrip().startswith("%")]
    sizes = lines[0].split() if lines else []
    if len(sizes) != (2 if layout == "array" else 3) or not all(map(str.isdecimal, sizes)):
        raise ValueError("the line with its sizes is missing or damaged")
    shape, sign = (int(sizes[0]), int(sizes[1])), _MIRROR_SIGNS[symmetry]
    if sign and shape[0] != shape[1]:
        raise ValueError(f"it is called {symmetry} but is not square")

    if layout == "array":
        count = shape[0] * (shape[0] + sign) // 2 if sign else shape[0] * shape[1]
        entries = _numbers(lines[1:], count, 1)[:, 0]
        if not sign:
            return entries.reshape(shape, order="F")
        columns, rows = np.triu_indices(shape[0] if count else 0, int(sign < 0))
    else:
        table = _numbers(lines[1:], int(sizes[2]), 3)
        places, entries = table[:, :2], table[:, 2]
        if not ((places >= 1) & (places <= shape) & (places == np.floor(places))).all():
            raise ValueError(f"an entry lies outside its {shape[0]} by {shape[1]}, counted from 1")
        rows, columns = places.T.astype(np.int64) - 1
    if sign:
        off = rows != columns
        if {*zip(rows[rows < columns], columns[rows < columns], strict=True)}.intersection(
            zip(columns[rows > columns], rows[rows > columns], strict=True)
        ):
            raise ValueError(f"it is called {symmetry} but lists both triangles")
        rows, columns = np.append(rows, columns[off]), np.append(columns, rows[off])
        entries = np.append(entries, sign * entries[off])
    return sparse.coo_array((entries, (rows, columns)), shape=shape)


def _numbers(lines: list[str], count: int, width: int) -> Floats:
    if len(lines) != count:
        raise ValueError(f"it announces {count} entries but holds {len(lines)}")
    if not count:
        return np.empty((0, width))
    text = "\n".join(lines).replace("D", "e").replace("d", "e")
    table = np.loadtxt(io.StringIO(text), ndmin=2, comments="%")
    if table.shape != (count, width):
        raise ValueError(f"each entry's line must have {width} numbers")
    return table
