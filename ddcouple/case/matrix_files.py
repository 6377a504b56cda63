"""Matrices from files and from Python objects, all as SciPy CSR arrays."""

import io
import os
import zlib
from typing import Any

import numpy as np

from ddcouple.arrays import Sparse
from ddcouple.case.matrix_market import parse_matrix_market
from ddcouple.errors import InputError
from ddcouple.text import read_bytes, read_text

MAX_SIZE = 10**8  # rows or columns; a damaged header must not ask for all the memory
_PETSC_MATRIX = 1211216
_PETSC_DENSE = -1
_DAMAGE = (ValueError, TypeError, LookupError, OSError, EOFError, AttributeError, OverflowError)
_ARCHIVE_DAMAGE = (zlib.error, RuntimeError, MemoryError)


def read_matrix(value: Any) -> Sparse:
    """A new real CSR array from a path, a NumPy or SciPy matrix, or a sequential PETSc Mat."""
    from scipy import sparse

    is_file = isinstance(value, str | os.PathLike)
    try:
        matrix = _from_file(value) if is_file else _from_object(value)
        if len(matrix.shape) != 2 or not all(0 < size <= MAX_SIZE for size in matrix.shape):
            raise ValueError(f"it needs 1 to {MAX_SIZE:,} rows and columns, not {matrix.shape}")
        if matrix.dtype.kind not in "biuf":
            kind = "complex" if matrix.dtype.kind == "c" else "not numbers"
            raise ValueError(f"its entries are {kind}")
        if hasattr(matrix, "check_format"):  # compiled code trusts the indices
            matrix.check_format(full_check=True)
        result = sparse.csr_array(matrix.astype(float))
        result.sum_duplicates()
        if not np.isfinite(result.data).all():
            raise ValueError("some of its entries are not finite")
    except (*_DAMAGE, *_ARCHIVE_DAMAGE) as error:
        raise InputError(f"{f'{value}: ' * is_file}not a usable matrix: {error}") from None
    return result


def _from_object(value: Any) -> Any:
    from scipy import sparse

    if sparse.issparse(value):
        return value.copy()
    if not hasattr(value, "getValuesCSR"):
        return np.asarray(value)
    if hasattr(value, "getComm") and value.getComm().getSize() > 1:
        raise ValueError("a PETSc matrix must be sequential (on COMM_SELF)")
    if hasattr(value, "getType") and value.getType() != "seqaij":
        value = value.copy().convert("seqaij")  # a symmetric format holds one triangle only
    starts, columns, entries = value.getValuesCSR()
    return sparse.csr_array((entries, columns, starts), shape=value.getSize())


def _from_file(path: str | os.PathLike[str]) -> Any:
    content = read_bytes(path)
    if content.startswith(b"PK"):
        return _from_npz(content)
    if content.startswith(b"\x1f\x8b"):
        import gzip

        return parse_matrix_market(gzip.decompress(content).decode("latin-1"))
    for integer in (np.dtype(">i4"), np.dtype(">i8")):
        if content.startswith(_PETSC_MATRIX.to_bytes(integer.itemsize, "big")):
            return _from_petsc(content, integer)
    try:
        text = read_text(path).lstrip()
    except InputError:
        text = ""
    if not text.lower().startswith("%%matrixmarket"):
        raise ValueError("the file is not Matrix Market, SciPy .npz or a PETSc binary matrix")
    return parse_matrix_market(text)


def _from_npz(content: bytes) -> Any:
    from zipfile import BadZipFile

    from scipy import sparse

    try:
        with np.load(io.BytesIO(content), allow_pickle=False) as archive:
            if "format" not in archive:
                raise ValueError("the archive was not written by scipy.sparse.save_npz")
        return sparse.load_npz(io.BytesIO(content))
    except BadZipFile as error:
        raise ValueError(str(error)) from None


def _from_petsc(content: bytes, integer: np.dtype[Any]) -> Any:
    """The header, each row's length, the columns and the entries, all big-endian."""
    from scipy import sparse

    _, rows, columns, count = (int(each) for each in np.frombuffer(content, integer, 4))
    is_dense = count == _PETSC_DENSE
    indices, count = (0, rows * columns) if is_dense else (rows + count, count)
    start = (4 + indices) * integer.itemsize
    spare = len(content) - start - 8 * count
    if min(rows, columns, count) < 0 or spare < 0:
        raise ValueError("the file is cut short, or its entries are not in double precision")
    # More objects may follow, such as a right-hand side; each begins with its class number.
    if spare and abs(np.frombuffer(content, integer, 1, start + 8 * count)[0] - _PETSC_MATRIX) > 9:
        raise ValueError("its entries are complex, or the file is damaged")
    entries = np.frombuffer(content, ">f8", count, start).astype(float)
    if is_dense:
        return entries.reshape(rows, columns)
    numbers = np.frombuffer(content, integer, indices, 4 * integer.itemsize).astype(np.int64)
    lengths = numbers[:rows]
    if lengths.sum() != count or lengths.min(initial=0) < 0:
        raise ValueError("the lengths of its rows do not add up")
    starts = np.concatenate([[0], np.cumsum(lengths)])
    return sparse.csr_array((entries, numbers[rows:], starts), shape=(rows, columns))
