"""An XDMF document, and the arrays that its DataItem elements hold or point to."""

from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from implicitflow.errors import InputError
from implicitflow.meshing.faults import damaged, unsupported
from implicitflow.meshing.formats.arrays import as_text, linked_path, open_hdf5, parse_numbers

_SLAB_ROWS = 1_000_000
"""How much of an array is held at once where it is only passed through."""


def attribute(element: Element, *names: str, default: str = "") -> str:
    """The first of these attributes, in lower case. XDMF 2 and 3 spell several of them differently."""
    return next((element.attrib[name] for name in names if name in element.attrib), default).strip().lower()


class Document:
    def __init__(self, path: Path) -> None:
        self.path = path
        text = as_text(path.read_bytes()).lstrip()
        if not text.startswith("<"):
            raise unsupported("it is not XML, and so not an XDMF file")
        try:
            self.root = ElementTree.fromstring(text)
        except ElementTree.ParseError as error:
            raise damaged(f"its XML is not well formed ({error})") from None

    def child(self, parent: Element, tag: str) -> Element | None:
        """The Topology or Geometry of a grid: its own, or one that it includes or refers to."""
        if (own := parent.find(tag)) is not None:
            try:
                return self.resolve(own)
            except InputError:
                if tag == "Geometry":  # Tags that were saved apart from the mesh whose points they refer to.
                    return None
                raise
        for include in parent.findall("{*}include"):
            pointer = include.get("xpointer", "").strip().removeprefix("xpointer(").removesuffix(")")
            if "href" not in include.attrib and pointer.endswith(f"/{tag}"):
                return self._find(pointer)
        return None

    def resolve(self, element: Element) -> Element:
        if (reference := element.get("Reference")) is None:
            return element
        pointer = (element.text or "" if reference == "XML" else reference).strip()
        if (target := self._find(pointer)) is None or target is element:
            raise unsupported(f"its reference to {pointer} cannot be followed")
        return self.resolve(target)

    def items(self, parent: Element) -> list["DataItem"]:
        return [DataItem(self.resolve(item), self.path) for item in parent.findall("DataItem")]

    def _find(self, pointer: str) -> Element | None:
        try:
            return self.root.find("." + pointer.removeprefix("/Xdmf"))
        except SyntaxError:  # More of XPath than ElementTree knows.
            return None


class DataItem:
    def __init__(self, element: Element, document: Path) -> None:
        if (kind := attribute(element, "ItemType", default="uniform")) != "uniform":
            raise unsupported(f"it has a DataItem of the type '{kind}'; write each array out plainly")
        self.element = element
        self.text = (element.text or "").strip()
        self.format = attribute(element, "Format", default="xml")
        self.number_type = attribute(element, "NumberType", "DataType")
        self.precision = int(attribute(element, "Precision", default="4"))
        self._document = document

    @cached_property
    def _description(self) -> tuple[tuple[int, ...], np.dtype]:
        if self.format != "hdf":
            return self._values.shape, self._values.dtype
        path, name = self._dataset
        with open_hdf5(path) as file:
            if name not in file:
                raise InputError(f"its data {name} is not in {path}; do the two files belong together?")
            return file[name].shape, file[name].dtype

    @property
    def shape(self) -> tuple[int, ...]:
        return self._description[0]

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    @property
    def holds_integers(self) -> bool:
        return self._description[1].kind in "iu"

    def rows(self, width: int, rank: int = 0, ranks: int = 1) -> np.ndarray:
        """One rank's share of the array, as a table of this width."""
        if self.size % width or (len(self.shape) > 1 and width > 1 and self.shape[-1] not in (1, width)):
            raise damaged(f"an array of shape {self.shape} should have {width} columns")
        count = self.size // width
        start, stop = count * rank // ranks, count * (rank + 1) // ranks
        if self.format != "hdf" or self.shape[0] not in (count, self.size):
            return self._slice(0, self.shape[0]).reshape(-1, width)[start:stop]
        stride = 1 if self.shape[0] == count else width
        return self._slice(start * stride, stop * stride).reshape(-1, width)

    def slabs(self) -> Iterator[np.ndarray]:
        for start in range(0, self.shape[0], _SLAB_ROWS):
            yield self._slice(start, start + _SLAB_ROWS)

    def _slice(self, start: int, stop: int) -> np.ndarray:
        if self.format != "hdf":
            return self._values[start:stop]
        path, name = self._dataset
        with open_hdf5(path) as file:
            return file[name][start:stop]

    @property
    def _dataset(self) -> tuple[Path, str]:
        file, _, name = self.text.rpartition(":")
        return self._beside(file), name

    def _beside(self, name: str) -> Path:
        """A data file lies beside the document or, if that is a link, beside its target."""
        path = linked_path(self._document.parent, name)
        return path if path.exists() else linked_path(self._document.resolve().parent, name)

    @cached_property
    def _values(self) -> np.ndarray:
        kind = {"int": "i", "uint": "u", "char": "i", "uchar": "u"}.get(self.number_type, "f")
        shape = [int(length) for length in self.element.get("Dimensions", "").split()]
        if self.format == "xml":
            values = parse_numbers(self.text, "a DataItem")
            # DOLFINx states no type for its tags, but writes them without a decimal point.
            if kind != "f" or (not self.number_type and not set(self.text) & set(".eEnN")):
                values = values.clip(max=2.0**62).astype(np.int64)  # Legacy DOLFIN marks "no tag" by 2^64 - 1.
        elif self.format == "binary":
            if attribute(self.element, "Compression", default="raw") != "raw":
                raise unsupported("its binary data is compressed")
            byte_order = {"big": ">", "little": "<"}.get(attribute(self.element, "Endian"), "=")
            dtype = f"{byte_order}{kind}{1 if 'char' in self.number_type else self.precision}"
            if not (path := self._beside(self.text)).exists() and not (path := Path(self.text)).exists():
                raise InputError(f"its data in {self.text} cannot be found")
            values = np.fromfile(path, dtype, int(np.prod(shape)), offset=int(self.element.get("Seek", 0)))
        else:
            raise unsupported(f"it keeps data in the format '{self.format}'")
        if shape and values.size != np.prod(shape):
            raise damaged("a DataItem does not hold as many numbers as it announces")
        return values.reshape(shape or -1)
