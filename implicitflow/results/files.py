"""Text files that are whole or absent, whenever the run is killed."""

from pathlib import Path


def partial_path(path: Path) -> Path:
    return path.with_name(path.name + ".partial")


def write_text(path: Path, text: str) -> None:
    """Replace a file in one move."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial_path(path).write_text(text, encoding="utf-8", newline="")
    partial_path(path).replace(path)
