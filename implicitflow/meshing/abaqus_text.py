"""Rewrite an Abaqus file in the plain form that meshio reads correctly.

It knows few of the plane element types, and mixes up sets that are declared on an element block, extended
later, or made of other sets.
"""

import re
from collections import defaultdict

from implicitflow.errors import InputError

_PLANE = {3: "CPS3", 4: "CPS4", 6: "CPE6", 8: "S8R"}
_SOLID = {4: "C3D4", 10: "C3D10"}


def plain_abaqus(text: str) -> str:
    nodes, elements = [], []
    sets: dict[str, dict[str, list[int]]] = {"NSET": defaultdict(list), "ELSET": defaultdict(list)}
    for head, body in re.findall(r"(?m)^\*(\w.*)\n((?:[^*].*\n?|\n)*)", re.sub(r"(?m)^\*\*.*\n?|^\s*\n", "", text)):
        keyword, *pairs = (part.strip() for part in head.split(","))
        options = {key.strip().upper(): value.strip(' "') for key, _, value in (pair.partition("=") for pair in pairs)}
        match keyword := keyword.upper():
            case "NODE" | "ELEMENT":
                rows = (body if keyword == "NODE" else re.sub(r",\s*\n(?=.)", _join(options), body)).splitlines()
                rows = [row.strip().rstrip(",") for row in rows]
                nodes += rows * (keyword == "NODE")
                elements += [f"*ELEMENT, TYPE={_element_type(options.get('TYPE', ''))}", *rows] * (keyword == "ELEMENT")
                if (kind := "NSET" if keyword == "NODE" else "ELSET") in options:
                    sets[kind][options[kind]] += [int(row.partition(",")[0]) for row in rows]
            case "NSET" | "ELSET":
                sets[keyword][options[keyword]] += _members(body, sets[keyword], generate="GENERATE" in options)
            case "INCLUDE":
                raise InputError("it uses *INCLUDE; put the whole mesh in one file")
    if len({row.partition(",")[0].strip() for row in nodes}) < len(nodes):
        raise InputError("it repeats node numbers, as a file of several parts does; export one merged part")
    lines = ["*NODE", *nodes, *elements]
    for kind, named in sets.items():
        for name, members in named.items():
            lines += [f"*{kind}, {kind}={name}", ", ".join(map(str, members))] if members else []
    return "\n".join([*lines, ""])


def _join(options: dict[str, str]) -> str:
    """Only elements with many nodes run on to a second line."""
    return "," if re.search(r"D(1\d|2\d)", options.get("TYPE", "").upper()) else "\n"


def _element_type(given: str) -> str:
    if plane := re.match(r"(CPS|CPE|CAX|DC2D|DCAX|AC2D|M3D)(\d)", given.upper()):
        return _PLANE.get(int(plane[2]), given)
    solid = re.match(r"[ADF]?C3D(\d+)", given.upper())
    return _SOLID.get(int(solid[1]), f"C3D{solid[1]}") if solid else given.upper()


def _members(body: str, known: dict[str, list[int]], *, generate: bool) -> list[int]:
    members: list[int] = []
    for line in body.splitlines():
        words = [word.strip(' "') for word in line.split(",") if word.strip()]
        if generate:
            first, last, *step = map(int, words)
            members += range(first, last + 1, *step)
        else:
            members += [member for word in words for member in ([int(word)] if word.isdigit() else dict(known)[word])]
    return members
