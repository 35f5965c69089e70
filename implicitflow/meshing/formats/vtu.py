"""VTK's unstructured grids in XML, as ParaView, meshio and DOLFINx write them."""

import base64
import binascii
import codecs
import lzma
import re
import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from implicitflow.meshing.contents import MeshFile
from implicitflow.meshing.faults import damaged, unsupported
from implicitflow.meshing.formats.arrays import as_text, parse_numbers
from implicitflow.meshing.formats.vtk_cells import CellArrays, cell_blocks, with_groups

_DECOMPRESSORS: dict[str, Callable[[bytes], bytes]] = {
    "vtkZLibDataCompressor": zlib.decompress,
    "vtkLZMADataCompressor": lzma.decompress,
}


def read(path: Path) -> MeshFile:
    file = _XmlFile(path.read_bytes())
    pieces = file.root.findall("UnstructuredGrid/Piece")
    if not pieces:
        raise unsupported(f"it holds {file.root.get('type', 'something else')}, not an UnstructuredGrid")
    arrays: CellArrays = {
        item.get("Name", ""): partial(file.array, item)
        for item in pieces[0].findall("CellData/DataArray")
        if item.get("NumberOfComponents", "1") in ("", "1") and re.match("U?Int|Float", item.get("type", ""))
    }
    if len(pieces) > 1 or ("vtkGhostType" in arrays and arrays["vtkGhostType"]().any()):
        raise unsupported("it is partitioned into pieces; merge them, as ParaView's Clean to Grid does")

    item = pieces[0].findall("Points/DataArray")[0]
    points, columns = file.array(item), int(item.get("NumberOfComponents", 3))
    cells = {item.get("Name"): item for item in pieces[0].findall("Cells/DataArray")}
    nodes, ends, types = (file.array(cells[name]).astype(np.int64) for name in ("connectivity", "offsets", "types"))
    if len(points) != columns * int(pieces[0].attrib["NumberOfPoints"]):
        raise damaged("it does not hold as many points as it announces")
    if not len(ends) == len(types) == int(pieces[0].attrib["NumberOfCells"]) or len(nodes) != ends.max(initial=0):
        raise damaged("it does not hold as many cells as it announces")
    return with_groups(points.reshape(-1, columns), cell_blocks(nodes, ends, types), arrays)


class _XmlFile:
    """The arrays of a .vtu: text, or binary data that is inline or appended, raw or base64, compressed or not."""

    def __init__(self, raw: bytes) -> None:
        self._appended, self._is_raw = b"", False
        if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            raw = re.sub(rb"<\?xml.*?\?>", b"", as_text(raw).encode())
        if b"<VTKFile" not in raw:
            raise unsupported("it has no VTKFile element, and so is not a VTK XML file")
        if found := re.search(rb"<AppendedData([^>]*)>\s*_", raw):  # Raw bytes are not XML, so cut them out.
            self._appended = raw[found.end() :].rpartition(b"</AppendedData>")[0]
            self._is_raw = b"raw" in found[1]
            raw = raw[: found.start()] + b"</VTKFile>"
        try:
            self.root = ElementTree.fromstring(raw.lstrip())
        except ElementTree.ParseError as error:
            raise damaged(f"its XML is not well formed ({error})") from None
        self._offsets = sorted(
            int(item.attrib["offset"]) for item in self.root.iter() if item.get("format") == "appended"
        )
        self._count_type = self._dtype(self.root.get("header_type", "UInt32"))

    def array(self, item: Element) -> np.ndarray:
        dtype, where = self._dtype(item.attrib["type"]), f"the array '{item.get('Name', 'Points')}'"
        text = "".join([item.text or "", *(child.tail or "" for child in item)])
        if item.get("format", "ascii") == "ascii":
            numbers = parse_numbers(text, where)
            return numbers if dtype.kind == "f" else numbers.astype(np.int64)
        try:
            if item.get("format") == "binary":
                data = _from_base64(text.encode())
            else:
                start = int(item.attrib["offset"])
                end = next((offset for offset in self._offsets if offset > start), None)
                data = self._appended[start:end] if self._is_raw else _from_base64(self._appended[start:end])
            return np.frombuffer(self._unpack(data, where), dtype)
        except (binascii.Error, zlib.error, lzma.LZMAError):
            raise damaged(f"{where} cannot be decoded") from None

    def _dtype(self, name: str) -> np.dtype:
        return np.dtype(name.lower()).newbyteorder(">" if self.root.get("byte_order") == "BigEndian" else "<")

    def _unpack(self, data: bytes, where: str) -> bytes:
        """Plain data follows its length. Compressed data follows a count of blocks, two sizes and each block's."""
        size = self._count_type.itemsize

        def part(start: int, length: int) -> bytes:
            if start + length > len(data):
                raise damaged(f"{where} holds less than it announces")
            return data[start : start + length]

        first = int(np.frombuffer(part(0, size), self._count_type)[0])
        if not (compressor := self.root.get("compressor")):
            return part(size, first)
        if compressor not in _DECOMPRESSORS:
            raise unsupported(f"it is compressed by {compressor}; save it with ZLib or uncompressed")
        start, blocks = (3 + first) * size, []
        for length in np.frombuffer(part(3 * size, first * size), self._count_type).tolist():
            blocks.append(_DECOMPRESSORS[compressor](part(start, length)))
            start += length
        return b"".join(blocks)


def _from_base64(text: bytes) -> bytes:
    """The header and the data may have been encoded apart, each with its own padding."""
    return b"".join(base64.b64decode(part) for part in re.findall(rb"[^=]+=*", b"".join(text.split())))
