"""checkpoint.h5: the whole state of a run, the same on any number of ranks.

Format 1. The root has the attributes `format`, `time` and `windows`, the text `case`, and:

    record                 JSON: fingerprint, clock, substeps, ledger, history, fields, meshes
    subdomains/PART/NAME   each part's state, by its unknowns in the order of the mesh's nodes
    interface/NAME         the multipliers, and what the interface solvers have learnt
    pieces/SUBDOMAIN       the piece of each cell, where a subdomain is split
    meshes/SUBDOMAIN/NAME  its mesh, where that adapts

Without `subdomains` it stands for the case's initial state.
"""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ddcouple.arrays import Floats, Ints
from ddcouple.errors import InputError
from ddcouple.mesh.mesh import Block, Mesh
from ddcouple.output.files import new_hdf5

FORMAT = 1
_GROUPS = ("regions", "facet_sets", "node_sets")


@dataclass(frozen=True)
class Checkpoint:
    case: str
    time: float
    windows: int
    record: dict[str, Any]
    subdomains: dict[str, dict[str, Floats]] = field(default_factory=dict)
    interface: dict[str, Floats] = field(default_factory=dict)
    pieces: dict[str, Ints] = field(default_factory=dict)
    meshes: dict[str, Mesh] = field(default_factory=dict)


def write_checkpoint(path: Path, saved: Checkpoint) -> None:
    contents, arrays = {}, {}
    for name, mesh in saved.meshes.items():
        tables = {kind: getattr(mesh, kind) for kind in _GROUPS}
        contents[name] = {"cells": [b.kind for b in mesh.blocks]} | {
            k: list(tables[k]) for k in tables
        }
        lists = {"cells": [b.nodes for b in mesh.blocks]} | {k: tables[k].values() for k in tables}
        arrays[name] = {"points": mesh.points} | {
            f"{kind}.{index}": array for kind in lists for index, array in enumerate(lists[kind])
        }
    record = json.dumps(saved.record | {"meshes": contents}).encode()
    tree = {
        "record": np.frombuffer(record, np.uint8),
        "subdomains": saved.subdomains,
        "interface": saved.interface,
        "pieces": saved.pieces,
        "meshes": arrays,
    }
    with new_hdf5(path, libver=("v110", "v110")) as file:  # its structures have checksums too
        file.attrs.update(format=FORMAT, time=saved.time, windows=saved.windows)
        file["case"] = np.bytes_(saved.case.encode(errors="replace"))
        _write(file, tree)


def _write(group: Any, tree: dict[str, Any]) -> None:
    for name, value in tree.items():
        if isinstance(value, dict):
            _write(group.create_group(name), value)
        elif value.size:  # the checksum tells a damaged file from a whole one
            chunks = (
                (*value.shape[:-1], min(value.shape[-1], 2**17))
                if len(value) < 64 or value.ndim == 1
                else True
            )
            group.create_dataset(name, data=value, fletcher32=True, chunks=chunks)
        else:
            group[name] = value


def _read(group: Any) -> Any:
    return {name: _read(group[name]) for name in group} if hasattr(group, "keys") else group[()]


def read_checkpoint(path: Path) -> Checkpoint:
    import h5py

    try:
        with h5py.File(path, "r", locking=False) as file:
            if (version := int(file.attrs["format"])) != FORMAT:
                message = (
                    f"has format {version}, and this release of ddcouple reads format {FORMAT}"
                )
                raise InputError(f"{path}: {message}")
            tree, time, windows = _read(file), float(file.attrs["time"]), int(file.attrs["windows"])
        record = json.loads(tree["record"].tobytes())
        meshes = {name: _mesh(record["meshes"][name], own) for name, own in tree["meshes"].items()}
        arrays = (tree[name] for name in ("subdomains", "interface", "pieces"))
        case = tree["case"].decode(errors="replace")
        return Checkpoint(case, time, windows, record, *arrays, meshes)  # type: ignore
    except (OSError, KeyError, ValueError, RuntimeError, TypeError):
        raise InputError(f"{path}: the file is damaged, or is not a checkpoint") from None


def _mesh(contents: dict[str, list[str]], arrays: dict[str, Any]) -> Mesh:
    def named(kind: str) -> list[tuple[str, Ints]]:
        return [(name, arrays[f"{kind}.{index}"]) for index, name in enumerate(contents[kind])]

    blocks = tuple(Block(kind, nodes) for kind, nodes in named("cells"))
    return Mesh(arrays["points"], blocks, *(dict(named(kind)) for kind in _GROUPS))
