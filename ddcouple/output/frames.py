"""A rank's frames: raw numbers, written into the space that an HDF5 file has set aside for them.

No HDF5 structure changes while a run writes, so a run that is killed spoils no earlier frame.
"""

import os
from pathlib import Path

import numpy as np

from ddcouple.arrays import Floats
from ddcouple.output.files import new_hdf5, write_at, writing

STRUCTURE_FIELDS = {"displacement": 3, "velocity": 3, "stress": 6, "von_mises": 1}
TRANSPORT_FIELDS = {"value": 1}


def padded_to_three(vectors: Floats) -> Floats:
    padded = np.zeros((len(vectors), 3))
    padded[:, : vectors.shape[1]] = vectors
    return padded


def reserve(path: Path, numbers: int) -> int:
    """Make a file with a dataset `values` of this length. Returns where that begins."""
    import h5py

    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    properties.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    with new_hdf5(path, sync=False) as file:
        space = h5py.h5s.create_simple((numbers,))
        return h5py.h5d.create(
            file.id, b"values", h5py.h5t.IEEE_F64LE, space, properties
        ).get_offset()


class FrameFile:
    """Holds frame after frame, and in each the fields in the order of the tables above."""

    def __init__(self, path: Path, offset: int) -> None:
        self._path, self._offset = path, offset
        with writing(path):
            self._descriptor = os.open(path, os.O_WRONLY)

    def append(self, fields: dict[str, Floats]) -> None:
        with writing(self._path):
            for name in TRANSPORT_FIELDS if "value" in fields else STRUCTURE_FIELDS:
                values = np.ascontiguousarray(fields[name], "<f8")
                self._offset = write_at(self._descriptor, values, self._offset)

    def sync(self) -> None:
        with writing(self._path):
            os.fsync(self._descriptor)

    def close(self) -> None:
        os.close(self._descriptor)
