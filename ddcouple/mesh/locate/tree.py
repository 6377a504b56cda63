"""Which axis-aligned boxes meet, by descending two balanced k-d trees together."""

from dataclasses import dataclass

import numpy as np

from ddcouple.arrays import Flags, Floats, Ints, joined

_FEW_PAIRS = 100_000  # up to here, testing every pair is quicker than building trees
_BATCH = 100_000  # pairs of tree nodes tested at once, which bounds the memory


@dataclass(frozen=True)
class Boxes:
    low: Floats  # (dim, count)
    high: Floats

    def __len__(self) -> int:
        return self.low.shape[1]

    def take(self, which: Ints) -> "Boxes":
        return Boxes(self.low.take(which, axis=1), self.high.take(which, axis=1))

    def hull(self) -> "Boxes":
        return Boxes(
            self.low.min(axis=1, keepdims=True, initial=np.inf),
            self.high.max(axis=1, keepdims=True, initial=-np.inf),
        )

    def meet(self, other: "Boxes") -> Flags:
        """Box by box, or each against a single one."""
        return ((self.low <= other.high) & (other.low <= self.high)).all(axis=0)


def meeting_pairs(first: Boxes, second: Boxes) -> tuple[Ints, Ints]:
    """All (i, j) for which `first[i]` meets `second[j]`."""
    rows = np.flatnonzero(first.meet(second.hull()))
    first = first.take(rows)
    columns = np.flatnonzero(second.meet(first.hull()))
    second = second.take(columns)
    if len(first) * len(second) <= _FEW_PAIRS or min(len(first), len(second)) <= 16:
        upright = Boxes(first.low[:, :, None], first.high[:, :, None])
        i, j = np.nonzero(upright.meet(Boxes(second.low[:, None], second.high[:, None])))
    else:
        (first_leaves, first_levels), (second_leaves, second_levels) = _tree(first), _tree(second)
        i, j = _descend(first_levels, second_levels)
        i, j = first_leaves[i], second_leaves[j]
    return rows[i], columns[j]


def _tree(boxes: Boxes) -> tuple[Ints, list[Boxes]]:
    """The box in each leaf, and the levels from the root; node k has children 2k and 2k + 1."""
    depth = (len(boxes) - 1).bit_length()
    # Some boxes stand twice, to fill a power of two; the second copy is made empty below.
    filled = (np.arange(2**depth) * len(boxes)) >> depth
    spare = np.diff(filled, prepend=-1) == 0
    centres = (boxes.low + boxes.high).take(filled, axis=1)
    order = np.arange(2**depth)
    for level in range(depth - 1):
        groups = centres.reshape(len(centres), 2**level, -1)
        width = groups.shape[2]
        glance = groups[:, :, :: max(1, width // 61) | 1]
        widest = np.ptp(glance, axis=2).argmax(axis=0)
        halves = np.argpartition(groups[widest, np.arange(2**level)], width // 2, axis=1)
        moved = (halves + width * np.arange(2**level)[:, None]).ravel()
        order, centres = order[moved], centres.take(moved, axis=1)
    leaves = boxes.take(filled[order])
    levels = [
        Boxes(
            np.where(spare[order], np.inf, leaves.low), np.where(spare[order], -np.inf, leaves.high)
        )
    ]
    for _ in range(depth):
        low, high = levels[-1].low, levels[-1].high
        levels.append(
            Boxes(np.minimum(low[:, ::2], low[:, 1::2]), np.maximum(high[:, ::2], high[:, 1::2]))
        )
    return filled[order], levels[::-1]


def _descend(first: list[Boxes], second: list[Boxes]) -> tuple[Ints, Ints]:
    rows, columns = [], []
    pending: list[tuple[int, int, Ints, Ints]] = [(0, 0, np.zeros(1, int), np.zeros(1, int))]
    while pending:
        a, b, i, j = pending.pop()
        meet = np.flatnonzero(first[a].take(i).meet(second[b].take(j)))
        i, j = i[meet], j[meet]
        if a + 1 < len(first) and (a <= b or b + 1 == len(second)):
            a, i, j = a + 1, np.concatenate([2 * i, 2 * i + 1]), np.concatenate([j, j])
        elif b + 1 < len(second):
            b, i, j = b + 1, np.concatenate([i, i]), np.concatenate([2 * j, 2 * j + 1])
        else:
            rows.append(i)
            columns.append(j)
            continue
        pending += [(a, b, i[k : k + _BATCH], j[k : k + _BATCH]) for k in range(0, len(i), _BATCH)]
    return joined(rows), joined(columns)
