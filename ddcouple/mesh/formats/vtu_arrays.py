"""The data arrays of a VTK XML file: text, base64 or raw, inline or appended, and compressed."""

import binascii
import bisect
import lzma
import re
import zlib
from xml.etree.ElementTree import Element

import numpy as np

from ddcouple.arrays import Floats, Ints
from ddcouple.errors import InputError
from ddcouple.mesh.formats.markup import child, own_text, parse_xml
from ddcouple.mesh.formats.numbers import count_in, parse

TYPES = {
    **{f"Int{8 * size}": f"i{size}" for size in (1, 2, 4, 8)},
    **{f"UInt{8 * size}": f"u{size}" for size in (1, 2, 4, 8)},
    "Float32": "f4",
    "Float64": "f8",
}
_APPENDED = re.compile(rb"(<AppendedData[^>]*>)\s*_")


class VtkFile:
    def __init__(self, data: bytes) -> None:
        self._appended = b""
        if opening := _APPENDED.search(data):  # raw bytes are not XML
            end = data.rfind(b"</AppendedData>")
            if end < opening.end():
                raise InputError("the file is truncated in its appended data")
            self._appended = data[opening.end() : end]
            data = data[: opening.end(1)] + data[end:]
        self.root = parse_xml(data, "VTKFile")
        self._byte_order = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        self._header = np.dtype(
            self._byte_order + ("u8" if self.root.get("header_type") == "UInt64" else "u4")
        )
        offsets = {item.get("offset") for item in self.root.iterfind(".//*[@offset]")}
        self._offsets = sorted(count_in(offset, "an offset") for offset in offsets)

    def values(self, item: Element, count: int) -> Floats:
        """The values of a `DataArray`, of which there must be `count`."""
        where, form = f"array {item.get('Name', '')!r}", item.get("format", "ascii")
        if item.get("type") not in TYPES:
            raise InputError(f"{where} has the unknown type {item.get('type')!r}")
        dtype = np.dtype(self._byte_order + TYPES[item.attrib["type"]])
        if form == "ascii":
            values = parse(own_text(item), float if dtype.kind == "f" else np.int64, where)
        else:
            try:
                data = self._unpacked(self._stored(item, form), count * dtype.itemsize)
            except (ValueError, IndexError, OverflowError, zlib.error, lzma.LZMAError) as error:
                raise InputError(f"{where} is truncated or damaged: {error}") from None
            values = np.frombuffer(data, dtype, len(data) // dtype.itemsize)
        if len(values) != count:
            raise InputError(f"{where} is truncated or damaged: {len(values)} values, not {count}")
        return values

    def _stored(self, item: Element, form: str) -> bytes:
        if form != "appended":
            return _from_base64(own_text(item).encode())
        start = count_in(item.get("offset"), "an offset")
        following = bisect.bisect_right(self._offsets, start)
        end = self._offsets[following] if following < len(self._offsets) else None
        raw = child(self.root, "AppendedData").get("encoding") == "raw"
        return self._appended[start:end] if raw else _from_base64(self._appended[start:end])

    def _sizes(self, data: bytes, count: int) -> Ints:
        return np.frombuffer(data, self._header, count)

    def _unpacked(self, data: bytes, size: int) -> bytes:
        """The bytes after a header of sizes. No more than `size` are ever inflated."""
        width, compressor = self._header.itemsize, self.root.get("compressor")
        if not size:
            return b""
        if not compressor:
            return data[width : width + int(self._sizes(data, 1)[0])]
        count = int(self._sizes(data, 1)[0])
        blocks, at = [], (3 + count) * width
        for length in self._sizes(data, 3 + count)[3:].tolist():
            blocks.append(_inflated(compressor, data[at : at + length], size + 1))
            at, size = at + length, size - len(blocks[-1])
            if size < 0:
                raise ValueError("it holds too many values")
        return b"".join(blocks)


def _from_base64(text: bytes) -> bytes:
    """Header and data may be encoded apart, which leaves padding in the middle."""
    return b"".join(binascii.a2b_base64(piece + b"==") for piece in text.split(b"="))


def _inflated(compressor: str, block: bytes, most: int) -> bytes:
    if compressor == "vtkLZ4DataCompressor":
        return _from_lz4(block, most)
    if compressor not in ("vtkZLibDataCompressor", "vtkLZMADataCompressor"):
        raise InputError(f"the compressor {compressor!r} is not supported")
    stream = zlib.decompressobj() if "ZLib" in compressor else lzma.LZMADecompressor()
    data = stream.decompress(block, most)
    if not stream.eof:
        raise ValueError("a compressed block does not end where it should")
    return data


def _from_lz4(block: bytes, most: int) -> bytes:
    """An LZ4 block: runs of literal bytes, each followed by a copy of earlier output."""
    out, at = bytearray(), 0

    def length(short: int) -> int:
        nonlocal at
        total, more = short, short == 15
        while more:
            total, more, at = total + block[at], block[at] == 255, at + 1
        return total

    while len(out) < most:
        token, at = block[at], at + 1
        literal = length(token >> 4)
        out += block[at : at + literal]
        at += literal
        if at >= len(block):
            break
        back, at = block[at] | block[at + 1] << 8, at + 2
        if not 0 < back <= len(out):
            raise ValueError("an LZ4 block refers to bytes before its start")
        copied = length(token & 15) + 4
        start = len(out) - back
        out += (out[start : start + copied] * (copied // back + 1))[:copied]
    return bytes(out)
