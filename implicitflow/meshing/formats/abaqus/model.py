"""From Abaqus's cards to the nodes, elements, sets and surfaces of the whole assembly.

Each instance numbers and names things for itself, so it has a scope of its own. Scope 0 is the assembly, or
all of a flat file. A label joins a scope and a number in one integer.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from implicitflow.meshing.contents import CELL_TYPES
from implicitflow.meshing.faults import damaged, unsupported
from implicitflow.meshing.formats.abaqus.deck import Card, canonical, split_fields
from implicitflow.meshing.formats.abaqus.elements import cell_type
from implicitflow.meshing.formats.abaqus.placement import Frame, cartesian, instance_move, local_system

LABELS_PER_SCOPE = 10**10
"""Abaqus's own numbers have at most nine digits."""

_WRITE_OUT = "write every node and element out, as Abaqus/CAE does"
_NOT_READ = {
    "NGEN": f"*NGEN, which makes nodes; {_WRITE_OUT}",
    "NFILL": f"*NFILL, which makes nodes; {_WRITE_OUT}",
    "NCOPY": f"*NCOPY, which makes nodes; {_WRITE_OUT}",
    "NMAP": f"*NMAP, which moves nodes; {_WRITE_OUT}",
    "ELGEN": f"*ELGEN, which makes elements; {_WRITE_OUT}",
    "ELCOPY": f"*ELCOPY, which makes elements; {_WRITE_OUT}",
    "ADJUST": f"*ADJUST, which moves nodes; {_WRITE_OUT}",
    "IMPERFECTION": f"*IMPERFECTION, which moves nodes; {_WRITE_OUT}",
    "PARAMETERSHAPEVARIATION": f"*PARAMETER SHAPE VARIATION, which moves nodes; {_WRITE_OUT}",
    "SYMMETRICMODELGENERATION": f"*SYMMETRIC MODEL GENERATION, which makes elements; {_WRITE_OUT}",
    "IMPORT": f"*IMPORT, which takes elements from another analysis; {_WRITE_OUT}",
    "EXTERNALMESH": f"*EXTERNAL MESH, which takes elements from elsewhere; {_WRITE_OUT}",
    "TIE": "*TIE, which joins meshes that share no nodes; merge the instances into one part",
}
"""The keywords that change the geometry. All others that are not read concern the analysis alone."""

type SetKey = tuple[int, str]
"""A scope and a canonical name."""


@dataclass
class NamedSet:
    name: str
    """As it was first spelt."""
    labels: list[int] = field(default_factory=list)


@dataclass
class Surface:
    name: str
    faces: set[tuple[int, str]] = field(default_factory=set)
    """The label of an element with the name of one of its faces, or the label of a node with "NODE"."""


class Elements(NamedTuple):
    type: str
    labels: np.ndarray
    nodes: np.ndarray
    position: int
    """The place of their card in the file."""


@dataclass
class Model:
    scopes: list[str] = field(default_factory=lambda: [""])
    node_labels: list[int] = field(default_factory=list)
    points: list[np.ndarray] = field(default_factory=list)
    elements: list[Elements] = field(default_factory=list)
    node_sets: dict[SetKey, NamedSet] = field(default_factory=dict)
    element_sets: dict[SetKey, NamedSet] = field(default_factory=dict)
    surfaces: dict[SetKey, Surface] = field(default_factory=dict)


type Numbered = tuple[int, Card]
"""A card and its place in the file."""


def build_model(cards: list[Card]) -> Model:
    for card in cards:
        if card.keyword in _NOT_READ:
            raise unsupported(f"{card.place} uses {_NOT_READ[card.keyword]}")
    if not any(card.keyword == "NODE" for card in cards):
        raise unsupported("it has no *NODE, and so is not an Abaqus mesh")
    parts, instances, assembly = _split(cards)
    model = Model()
    for card, own in instances:
        if "PART" not in card.options:
            raise unsupported(f"{card} imports an instance from another analysis")
        if (part := canonical(card.option("PART"))) not in parts:
            raise damaged(f"{card} is of the part {card.option('PART')}, which the file lacks")
        model.scopes.append(card.option("NAME"))
        for section in (parts[part][1], own):
            _Reader(model, len(model.scopes) - 1, instance_move(card)).read(section)
    if not instances:  # Parts that were exported without an assembly stand where they were drawn.
        for card, section in parts.values():
            model.scopes.append(card.options.get("NAME", ""))
            _Reader(model, len(model.scopes) - 1, Frame()).read(section)
    _Reader(model, 0, Frame()).read(assembly)
    return model


type Section = tuple[Card, list[Numbered]]


def _split(cards: list[Card]) -> tuple[dict[str, Section], list[Section], list[Numbered]]:
    """The parts, the instances, and the cards outside both."""
    parts: dict[str, Section] = {}
    instances: list[Section] = []
    assembly: list[Numbered] = []
    current, opened = assembly, []
    for position, card in enumerate(cards):
        if card.keyword in ("PART", "INSTANCE", "ASSEMBLY"):
            opened.append(card)
        if card.keyword == "PART":
            current = []
            if (name := canonical(card.options.get("NAME", ""))) in parts:
                raise damaged(f"{card} repeats the name of another part")
            parts[name] = card, current
        elif card.keyword == "INSTANCE":
            current = []
            instances.append((card, current))
        elif card.keyword in ("ENDPART", "ENDINSTANCE", "ENDASSEMBLY"):
            current, opened = assembly, opened[:-1]
        else:
            current.append((position, card))
    if opened:
        raise damaged(f"{opened[-1]} has no *END {opened[-1].keyword}")
    return parts, instances, assembly


class _Reader:
    """Adds the cards of one scope to the model."""

    def __init__(self, model: Model, scope: int, move: Frame) -> None:
        self.model, self.scope, self.move = model, scope, move
        self.system = Frame()

    def read(self, cards: list[Numbered]) -> None:
        for position, card in cards:
            match card.keyword:
                case "SYSTEM":
                    self.system = local_system(card)
                case "NODE":
                    self._nodes(card)
                case "ELEMENT":
                    self._elements(card, position)
                case "NSET":
                    self._node_set(card)
                case "ELSET":
                    self._extend(self.model.element_sets, card, "ELSET", self._members(card, self.model.element_sets))
        # A surface may name a set that is defined further down.
        for _, card in cards:
            if card.keyword == "SURFACE":
                self._surface(card)

    def _nodes(self, card: Card) -> None:
        labels, coordinates = [], []
        for row in filter(None, card.rows()):
            labels += self._labels(card, row[:1])
            coordinates.append([*card.numbers(row[1:4], float), 0, 0, 0][:3])  # Further fields are a normal.
        points = cartesian(card, np.array(coordinates, dtype=float).reshape(-1, 3))
        self.model.node_labels += labels
        self.model.points.append(self.move.place(self.system.place(points)))
        self._extend(self.model.node_sets, card, "NSET", labels)

    def _elements(self, card: Card, position: int) -> None:
        if (kind := cell_type(canonical(card.option("TYPE")))) is None:
            self._extend(self.model.element_sets, card, "ELSET", [])
            return
        width = 1 + CELL_TYPES[kind].nodes
        rows = [self._labels(card, row) for row in _element_rows(card, width, is_beam=kind.startswith("line"))]
        table = np.array(rows, dtype=np.int64).reshape(-1, width)
        # An edge lists an end, its middle and the other end.
        nodes = table[:, [1, 3, 2]] if kind == "line3" else table[:, 1:]
        self.model.elements.append(Elements(kind, table[:, 0], nodes, position))
        self._extend(self.model.element_sets, card, "ELSET", table[:, 0].tolist())

    def _node_set(self, card: Card) -> None:
        labels = self._members(card, self.model.node_sets)
        if "ELSET" in card.options:  # The nodes of these elements.
            chosen = self._named(card, card.option("ELSET"), self._scope_of(card), self.model.element_sets).labels
            for elements in self.model.elements:
                labels += np.unique(elements.nodes[np.isin(elements.labels, chosen)]).tolist()
        self._extend(self.model.node_sets, card, "NSET", labels)

    def _surface(self, card: Card) -> None:
        name, kind = card.option("NAME"), canonical(card.options.get("TYPE", "ELEMENT"))
        faces: set[tuple[int, str]] = set()
        if "CROP" in card.options:
            raise unsupported(f"{card} is cropped from another surface (CROP)")
        if "COMBINE" in card.options:
            faces = self._combined(card)
        elif kind in ("ELEMENT", "NODE"):  # The other types are analytical shapes, which are no part of the mesh.
            sets = self.model.node_sets if kind == "NODE" else self.model.element_sets
            for member, *rest in filter(None, card.rows()):
                face = "NODE" if kind == "NODE" else canonical(rest[0] if rest else "")
                faces |= {(label, face) for label in self._member(card, member, self.scope, sets)}
        self.model.surfaces.setdefault((self.scope, canonical(name)), Surface(name)).faces |= faces

    def _combined(self, card: Card) -> set[tuple[int, str]]:
        words = [word for row in card.rows() for word in row if word]
        first, *others = (self._named(card, word, self.scope, self.model.surfaces).faces for word in words)
        operation = canonical(card.options["COMBINE"]) or "UNION"
        if operation == "UNION":
            return first.union(*others)
        if operation not in ("INTERSECTION", "DIFFERENCE") or any(not face for _, face in first.union(*others)):
            raise unsupported(f"{card} has COMBINE={operation}, which is read only for surfaces of named faces")
        return first.intersection(*others) if operation == "INTERSECTION" else first.difference(*others)

    def _extend(self, sets: dict[SetKey, NamedSet], card: Card, option: str, labels: list[int]) -> None:
        if name := card.option(option) if card.keyword == option else card.options.get(option):
            sets.setdefault((self.scope, canonical(name)), NamedSet(name)).labels += labels

    def _members(self, card: Card, sets: dict[SetKey, NamedSet]) -> list[int]:
        scope, labels = self._scope_of(card), []
        for row in filter(None, card.rows()):
            if "GENERATE" not in card.options:
                labels += [label for word in row if word for label in self._member(card, word, scope, sets)]
            elif len(row) in (2, 3):
                first, last, step = [*card.numbers(row, int), 1][:3]
                labels += range(scope * LABELS_PER_SCOPE + first, scope * LABELS_PER_SCOPE + last + 1, step or 1)
            else:
                raise damaged(f"a line of {card} does not have a first and a last number")
        return labels

    def _member(self, card: Card, word: str, scope: int, sets: dict[SetKey, NamedSet]) -> list[int]:
        """A number or a set's name, perhaps after an instance's name and a dot."""
        owner, rest = self._qualified(word, scope)
        if rest.isdigit():
            return [owner * LABELS_PER_SCOPE + int(rest)]
        return self._named(card, word, scope, sets).labels

    def _named[T](self, card: Card, word: str, scope: int, known: dict[SetKey, T]) -> T:
        for owner, name in ((scope, word), self._qualified(word, scope), (self.scope, word)):
            if (owner, canonical(name)) in known:
                return known[owner, canonical(name)]
        if word.startswith("<"):
            raise unsupported(f"{card} takes values from *PARAMETER; write them out")
        raise damaged(f"{card} refers to '{word}', which is not defined before it")

    def _labels(self, card: Card, words: list[str]) -> list[int]:
        try:
            return [self.scope * LABELS_PER_SCOPE + int(word) for word in words]
        except ValueError:
            pairs = [self._qualified(word, self.scope) for word in words]
            numbers = card.numbers([rest for _, rest in pairs], int)
            return [owner * LABELS_PER_SCOPE + number for (owner, _), number in zip(pairs, numbers, strict=True)]

    def _qualified(self, word: str, scope: int) -> tuple[int, str]:
        """Split "instance.name" into the instance's scope and the name."""
        if "." in word:
            instance, _, rest = word.rpartition(".")
            for index, name in enumerate(self.model.scopes):
                if index and canonical(name) == canonical(instance):
                    return index, rest
        return scope, word

    def _scope_of(self, card: Card) -> int:
        if "INSTANCE" not in card.options:
            return self.scope
        scope, _ = self._qualified(f"{card.option('INSTANCE')}.", -1)
        if scope < 0:
            raise damaged(f"{card} refers to the instance {card.option('INSTANCE')}, which the file lacks")
        return scope


def _element_rows(card: Card, width: int, *, is_beam: bool) -> Iterator[list[str]]:
    """An element runs on after a comma. A beam may have one more node, which only turns its section."""
    row: list[str] = []
    for line in card.lines:
        row += split_fields(line)
        if len(row) < width and line.endswith(","):
            continue
        if len(row) < width:
            break
        if len(row) > width + is_beam:
            raise unsupported(f"element {row[0]} of {card} has {len(row) - 1} nodes, where its type has {width - 1}")
        yield row[:width]
        row = []
    if row:
        raise damaged(f"element {row[0]} of {card} has too few nodes")
