"""The two reasons to refuse a mesh file. A file is called damaged only if it contradicts itself."""

from implicitflow.errors import InputError


def unsupported(reason: str) -> InputError:
    return InputError(f"the file is not supported, because {reason}")


def damaged(evidence: str) -> InputError:
    return InputError(f"the file is damaged or cut off: {evidence}")


def unsupported_cells(kind: str) -> InputError:
    return unsupported(f"it has {kind}; mesh with triangles, quadrilaterals or tetrahedra, of first or second order")
