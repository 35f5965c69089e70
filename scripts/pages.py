"""Fill the generated parts of the manual."""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"


def table(heading: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [heading, ["---"] * len(heading), *rows]
    return "\n".join("| " + " | ".join(str(cell).replace("|", r"\|") for cell in line) + " |" for line in lines)


def fill(page: str, parts: Mapping[str, str]) -> None:
    """Put each part between its markers `<!-- NAME -->` and `<!-- end -->`."""
    text = (DOCS / page).read_text(encoding="utf-8")
    for name, part in parts.items():
        found = re.search(rf"<!-- {re.escape(name)} -->\n(.*?)<!-- end -->", text, re.DOTALL)
        if found is None:
            raise SystemExit(f"docs/{page} has no marker for {name}")
        text = f"{text[: found.start(1)]}{part}\n{text[found.end(1) :]}"
    (DOCS / page).write_text(text, encoding="utf-8")
