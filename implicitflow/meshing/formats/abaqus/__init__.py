"""Abaqus input files: flat ones, and assemblies of part instances."""

from collections.abc import Iterator
from pathlib import Path

from implicitflow.meshing.contents import MeshFile
from implicitflow.meshing.formats.abaqus.deck import Deck
from implicitflow.meshing.formats.abaqus.groups import to_mesh
from implicitflow.meshing.formats.abaqus.model import build_model


def read(path: Path) -> MeshFile:
    return to_mesh(build_model(Deck(path).cards))


def linked_data(path: Path) -> Iterator[bytes]:
    for included in Deck(path).included:
        yield included.read_bytes()
