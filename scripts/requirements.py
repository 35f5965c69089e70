"""Print what pip should add to a DOLFINx from conda, Spack or Docker: every dependency but DOLFINx itself."""

import tomllib
from pathlib import Path

if __name__ == "__main__":
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    for requirement in project["dependencies"]:
        if not requirement.startswith("dolfinx"):
            print(requirement)
