"""The syntax of an Abaqus file: keyword lines with their options and data, and included files."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from implicitflow.errors import InputError
from implicitflow.meshing.faults import damaged, unsupported
from implicitflow.meshing.formats.arrays import as_text, linked_path

_CONTINUATION = re.compile(r"(?i)[^*]*=|(generate|internal|unsorted)\s*(,|$)")
"""A keyword line that ends with a comma may go on, but many writers leave a comma before the data too."""


@dataclass
class Card:
    """Abaqus ignores blanks and letter case, so the keyword and the options' names are in capitals without blanks."""

    keyword: str
    options: dict[str, str]
    place: str
    lines: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        return f"*{self.keyword} ({self.place})"

    def option(self, name: str) -> str:
        if not self.options.get(name):
            raise damaged(f"{self} has no {name}")
        return self.options[name]

    def rows(self) -> Iterator[list[str]]:
        return map(split_fields, self.lines)

    def numbers[T](self, words: list[str], kind: type[T]) -> list[T]:
        """An empty field is 0."""
        try:
            return [kind(word.lower().replace("d", "e") or "0") for word in words]  # type: ignore[call-arg]
        except ValueError:
            if any("<" in word for word in words):
                raise unsupported(f"{self} takes values from *PARAMETER; write the numbers out") from None
            raise damaged(f"{self} has '{', '.join(words)[:80]}' where numbers belong") from None


def split_fields(line: str) -> list[str]:
    """The fields between commas, without their quotes or the empty ones at the end."""
    words = re.split(r',(?=(?:[^"]*"[^"]*")*[^"]*$)', line) if '"' in line else line.split(",")
    words = [word.replace('"', "").strip() for word in words]
    while words and not words[-1]:
        words.pop()
    return words


def canonical(label: str) -> str:
    """The spelling under which keywords and labels are compared."""
    return "".join(label.split()).upper()


class Deck:
    def __init__(self, path: Path) -> None:
        self.cards: list[Card] = []
        self.included: list[Path] = []
        self._read([path])

    def _read(self, chain: list[Path]) -> None:
        """Read the last of a chain of files, each of which includes the next."""
        lines = [
            (number, stripped)
            for number, line in enumerate(as_text(chain[-1].read_bytes()).split("\n"), 1)
            if (stripped := line.strip()) and not stripped.startswith("**")
        ]
        lines.reverse()
        while lines:
            number, line = lines.pop()
            if not line.startswith("*"):
                if self.cards:
                    self.cards[-1].lines.append(line)
                continue
            while line.endswith(",") and lines and _CONTINUATION.match(lines[-1][1]):
                line += lines.pop()[1]
            card = _card(line, f"line {number}" + (f" of {chain[-1].name}" if len(chain) > 1 else ""))
            if card.keyword != "INCLUDE":
                self.cards.append(card)
            if card.keyword == "INCLUDE" or (card.keyword in ("NODE", "ELEMENT") and "INPUT" in card.options):
                self._include(card, chain)

    def _include(self, card: Card, chain: list[Path]) -> None:
        # Abaqus looks in the job's folder. Other programs look beside the file that includes.
        name = card.option("INPUT")
        found = [path for file in (chain[0], chain[-1]) if (path := linked_path(file.parent, name)).is_file()]
        if not found:
            raise InputError(f"{card} names the file {name}, which is not in {chain[0].absolute().parent}")
        if any(found[0].samefile(file) for file in chain):
            raise damaged(f"{card} makes {name} include itself")
        self.included.append(found[0])
        self._read([*chain, found[0]])


def _card(line: str, place: str) -> Card:
    keyword, *pairs = split_fields(line)
    options = {canonical(name): value.strip() for name, _, value in (pair.partition("=") for pair in pairs)}
    return Card(canonical(keyword.removeprefix("*")), options, place)
