"""Groups from the integer arrays of VTU and XDMF files, which have no names for them."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from ddcouple.arrays import Floats, Ints, joined
from ddcouple.mesh.formats.raw import RawMesh, split_by

_LIKELY = re.compile(r"physical|entityids|region|material|domain|block|marker|tag", re.IGNORECASE)
_FEW = 1000


@dataclass(frozen=True)
class Tags:
    """One value for each of some cells, or nodes."""

    name: str
    places: Ints
    values: Floats


def add_groups(raw: RawMesh, of_cells: list[Tags], of_nodes: list[Tags]) -> None:
    """Cells stand under their tag, and under `array=tag` if there are several arrays. Nodes
    stand under `array=tag` only."""
    for tags in _integral(of_nodes):
        for value, members in split_by(tags.values):
            raw.group_nodes(f"{tags.name}={value}", tags.places[members])
    # Some writers store tags as reals; beside true tags, a real array is a field.
    arrays = _integral(of_cells) or _integral([_rounded(tags) for tags in of_cells])
    dims = joined([np.full(len(block.nodes), block.cell.dim) for block in raw.blocks])
    several = len({tags.name for tags in arrays}) > 1
    for dim in range(4):
        groups: dict[tuple[str, int], list[Ints]] = {}
        for tags in arrays:
            within = dims[tags.places] == dim
            places = tags.places[within]
            for value, members in split_by(tags.values[within]):
                groups.setdefault((tags.name, value), []).append(places[members])
        likely = {name for name, _ in groups if _LIKELY.search(name)}
        uses = Counter(value for _, value in groups)
        for (name, value), pieces in sorted(groups.items(), key=lambda group: group[0]):
            # A bare number must not mean one array's cells here and another's there.
            if name in likely if len(likely) == 1 else uses[value] == 1:
                raw.group_cells(str(value), joined(pieces))
            if several:
                raw.group_cells(f"{name}={value}", joined(pieces))


def _integral(arrays: list[Tags]) -> list[Tags]:
    return [
        tags
        for tags in arrays
        if tags.values.dtype.kind in "iub"
        and not tags.name.startswith("vtk")  # VTK's own bookkeeping
        and len(np.unique(tags.values)) <= max(_FEW, len(tags.values) // 2)  # not a numbering
    ]


def _rounded(tags: Tags) -> Tags:
    values = tags.values
    with np.errstate(invalid="ignore"):
        if values.dtype.kind == "f" and ((np.abs(values) < 2**31) & (values % 1 == 0)).all():
            return Tags(tags.name, tags.places, values.astype(np.int64))
    return tags
