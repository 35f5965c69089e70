"""The bundled cases."""

import re
from pathlib import Path

from implicitflow.errors import InputError
from implicitflow.text import match, suggest

_HOME = Path(__file__).parents[1] / "examples"
SCHEMA_FILE = "implicitflow.schema.json"


def _cases() -> dict[str, Path]:
    folder = _HOME / "configs"
    paths = [*sorted(folder.glob("*.yaml")), *sorted(folder.glob("*/*.yaml"))]
    return {path.relative_to(folder).with_suffix("").as_posix(): path for path in paths}


def listing() -> str:
    """Each case with the first sentence of its opening comment."""
    lines = []
    for name, path in _cases().items():
        comment = " ".join(re.findall(r"(?m)^# (?!yaml-)(.*)", path.read_text(encoding="utf-8")))
        lines.append(f"{name:<35} {re.split(r'(?<=\.) ', comment)[0]}")
    return "\n".join(lines)


def copy_example(wanted: str, folder: Path) -> list[Path]:
    """Copy a case, the files that it names and the editor's schema. The case is listed first; no file is replaced."""
    cases = _cases()
    if (name := match(wanted.removesuffix(".yaml"), cases)) is None:
        raise InputError(f"there is no example '{wanted}'. {suggest(wanted, cases)}")
    text = cases[name].read_text(encoding="utf-8").replace(f"../{SCHEMA_FILE}", SCHEMA_FILE)
    files = {folder / cases[name].name: text.replace("../meshes/", "").encode()}
    files |= {
        folder / mesh: (_HOME / "meshes" / mesh).read_bytes() for mesh in re.findall(r"\.\./meshes/([\w.-]+)", text)
    }
    for table in re.findall(r"file: ([\w.-]+\.csv)", text):
        files[folder / table] = cases[name].with_name(table).read_bytes()
    for path, content in files.items():
        if path.exists() and not (path.is_file() and path.read_bytes() == content):
            raise InputError("it is here already and differs from the example; rename it first", place=str(path))
    if not (folder / SCHEMA_FILE).exists():
        files[folder / SCHEMA_FILE] = (_HOME / "configs" / SCHEMA_FILE).read_bytes()
    try:
        for path, content in files.items():
            path.write_bytes(content)
    except OSError as error:
        raise InputError(f"cannot write here: {error.strerror}", place=str(error.filename)) from None
    return list(files)
