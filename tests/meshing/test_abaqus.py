"""Abaqus files: where their nodes end up, and what their sets and surfaces cover."""

import numpy as np
import pytest

from implicitflow import InputError
from tests.meshing.measuring import boundary_size, boundary_sizes, read, saved, size

pytestmark = pytest.mark.ranks

NODES = "*Node\n1, 0., 0.\n2, 2., 0.\n3, 2., 1.\n4, 0., 1.\n"
ELEMENTS = "*Element, type=CPS3, elset=All\n1, 1, 2, 3\n2, 1, 3, 4\n"
RECTANGLE = NODES + ELEMENTS
PART = f"*Part, name=Plate\n{RECTANGLE}*Nset, nset=Floor\n1, 2\n*End Part\n"


def assembly(*moves, parts=PART, more=""):
    instances = (f"*Instance, name=P-{i}, part=PLATE\n{move}\n*End Instance\n" for i, move in enumerate(moves, 1))
    return f"{parts}*Assembly, name=A\n{''.join(instances)}{more}*End Assembly\n"


@pytest.mark.parametrize(
    ("text", "box"),
    [
        (assembly("10., 1., 0."), [[10, 1], [12, 2]]),
        # First to x from 10 to 12, then a quarter turn about (1, 0).
        (assembly("10., 0., 0.\n1., 0., 0., 1., 0., 5., 90."), [[0, 9], [1, 11]]),
        (assembly("", parts=PART + PART.replace("Plate", "Unused").replace("2.,", "7.,")), [[0, 0], [2, 1]]),
        (assembly(f"1., 0., 0.\n{RECTANGLE}", parts="*Part, name=Plate\n*End Part\n"), [[1, 0], [3, 1]]),
        ("*System\n5., 6., 0.\n" + RECTANGLE, [[5, 6], [7, 7]]),
        ("*System\n5., 6., 0., 5., 9., 4.\n" + RECTANGLE, [[4, 6], [5, 8]]),
        ("*System\n0., 0., 0., 0., 1., 0.\n3., 3., 0.\n" + RECTANGLE, [[0, 0], [1, 2]]),
        ("*System\n5., 6., 0.\n*System\n" + RECTANGLE, [[0, 0], [2, 1]]),
        (assembly("1.", parts=PART.replace("*Node\n", "*System\n0., 3.\n*Node\n")), [[1, 3], [3, 4]]),
        ("*System\n5.\n*Node, system=C\n1, 1, 0\n2, 1, 90\n3, 1, 180\n4, 1, 270\n" + ELEMENTS, [[4, -1], [6, 1]]),
        (
            "*NODE,\n1\n2, 2.D0\n3, 2., 1., , 0., 0., 1.\n4, , 1.\n" + ELEMENTS.replace("1, 3, 4", "1,\n3, 4,"),
            [[0, 0], [2, 1]],
        ),
    ],
)
def test_nodes_stand_where_abaqus_puts_them(folder, text, box):
    domain = read(folder / "m.inp", text)
    np.testing.assert_allclose(domain.bounds, box, atol=1e-12)
    assert size(domain) == pytest.approx(2)


def test_a_part_that_is_used_twice(folder):
    sets = (
        "*Node\n1, 9., 9., 9.\n*Element, type=MASS, elset=weight\n1, P-1.3\n"
        "*Nset, nset=ends, instance=p-1\n1, 4\n*Nset, nset=ENDS\nP-2.2, P-2.3\n"
        "*Elset, elset=_top, internal, instance=P-2\n2,\n*Surface, type=ELEMENT, name=top\n_TOP, S2\n"
    )
    domain = read(folder / "m.inp", assembly("", "0., 5., 0.", more=sets))
    assert boundary_sizes(domain) == pytest.approx({"Floor": 4, "P-1.Floor": 2, "P-2.Floor": 2, "ends": 2, "top": 2})
    assert [size(domain), size(domain, "All"), size(domain, "P-2")] == pytest.approx([4, 4, 2])


def test_a_set_of_the_assembly_is_not_its_namesake_in_the_part(folder):
    domain = read(folder / "m.inp", assembly("", more="*Nset, nset=floor, instance=P-1\n2, 3\n"))
    assert boundary_sizes(domain) == pytest.approx({"floor": 1, "P-1.Floor": 2})


def test_labels_ignore_letter_case(folder):
    sets = '*NSET, NSET=Wall\n1, 2\n*nset,\n nset=WALL\n3\n*N set, nset="a, b"\nwall\n*Nset, nset=rim, elset=ALL\n'
    assert boundary_sizes(read(folder / "m.inp", RECTANGLE + sets)) == pytest.approx({"Wall": 3, "a, b": 3, "rim": 6})


def test_surfaces_of_plane_elements(folder):
    surfaces = {
        "name=floor": "1, S1",
        "name=left": "2, S3",
        "name=free": "all,",
        "name=right, type=NODE": "2, 1.\n3, 1.",
        "name=both, combine=UNION": "floor, left",
        "name=one, combine=DIFFERENCE": "both, floor",
        "name=die, type=SEGMENTS": "START, 0., 0.",
    }
    text = RECTANGLE + "*Nset, nset=FLOOR\n3, 4, 1\n" + "".join(f"*Surface, {k}\n{v}\n" for k, v in surfaces.items())
    domain = read(folder / "m.inp", text)
    assert boundary_sizes(domain) == pytest.approx({"floor": 2, "left": 1, "free": 6, "right": 1, "both": 3, "one": 1})
    assert not any(group.inside for group in domain.boundaries)


def test_the_faces_of_a_tetrahedron(folder):
    text = "*Node\n1, 0, 0, 0\n2, 1, 0, 0\n3, 0, 2, 0\n4, 0, 0, 3\n*Element, type=C3D4H\n1, 1, 2, 3, 4\n"
    text += "".join(f"*Surface, name=S{face}\n1, S{face}\n" for face in range(1, 5))
    assert boundary_sizes(read(folder / "m.inp", text)) == pytest.approx({"S1": 1, "S2": 1.5, "S3": 3.5, "S4": 3})


def test_middle_nodes_tell_which_facets_a_node_set_means(folder):
    text = NODES + "5, 1, 0\n6, 2, .5\n7, 1, 1\n8, 0, .5\n*Element, type=CPE8R\n1, 1, 2, 3, 4, 5, 6, 7, 8\n"
    domain = read(folder / "m.inp", text + "*Nset, nset=walls\n1, 5, 2, 3, 7, 4\n")
    assert boundary_size(domain, "walls") == pytest.approx(4)


def test_included_files(folder):
    saved(folder / "parts/nodes.txt", NODES.removeprefix("*Node\n"))
    saved(folder / "parts/mesh.inp", "*Node, input=nodes.txt\n" + ELEMENTS)
    assert size(read(folder / "m.inp", '*Heading\n*Include, input="parts\\mesh.inp"\n')) == pytest.approx(2)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        *(
            (f"{RECTANGLE}{keyword.title()}, nset=a\n1, 4\n", rf"not supported, because line 9 uses \{keyword}")
            for keyword in ("*NGEN", "*NFILL", "*NCOPY", "*NMAP", "*ELGEN", "*ELCOPY", "*TIE", "*IMPERFECTION")
        ),
        (RECTANGLE.replace("*Node", "*Node, system=S"), "not supported, because .* spherical"),
        (RECTANGLE.replace("2.,", "<width>,"), r"not supported, because .*\*PARAMETER"),
        (RECTANGLE.replace("CPS3", "C3D8R"), "not supported, because it has hexahedra"),
        (RECTANGLE.replace("CPS3", "U1"), "not supported, because .* type U1"),
        (RECTANGLE + "*Node\n1, 5., 5.\n", "node 1 in two places"),
        (RECTANGLE + "*Include, input=gone.inp\n", "gone.inp, which is not in"),
        (RECTANGLE + "*Include, input=m.inp\n", "include itself"),
        (RECTANGLE + "*Surface, name=s\n1, S4\n", "damaged.* face S4"),
        (RECTANGLE + "*Elset, elset=a\nb\n", "damaged.* 'b'"),
        (assembly("").removesuffix("*End Assembly\n"), r"cut off.*\*END ASSEMBLY"),
    ],
)
def test_what_is_not_read_is_refused_by_name(folder, text, words):
    with pytest.raises(InputError, match=words):
        read(folder / "m.inp", text)
