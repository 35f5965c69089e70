"""The manual's examples run, its links lead somewhere, and its generated parts are current."""

import json
import re
import subprocess
import sys

import jsonschema
import numpy as np
import pytest
import yaml
from scipy.optimize import brentq

from implicitflow import __version__, load_case, run
from implicitflow.case.json_schema import case_schema
from implicitflow.case.yaml_source import read_yaml
from implicitflow.cli import examples
from implicitflow.rheology.laws import LAWS
from scripts import gallery
from scripts.manual import case_reference
from tests.support import ROOT, channel, command

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(language, pages=PAGES):
    found = [(page, re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)) for page in pages]
    return [pytest.param(text, id=f"{page.stem}-{n}") for page, texts in found for n, text in enumerate(texts)]


@pytest.mark.parametrize("text", blocks("yaml"))
def test_every_yaml_example_loads(text):
    """A fragment replaces the sections of a plain channel."""
    sections = read_yaml(text, "example")[0]
    assert load_case(channel() | sections).to_data().keys() >= sections.keys()


@pytest.mark.parametrize("text", blocks("python"))
def test_every_python_example_runs(text, tmp_path):
    done = subprocess.run([sys.executable, "-c", text], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text())
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings], anchor


def test_the_generated_files_are_current():
    """`python -m scripts.manual` remakes them."""
    assert json.loads((ROOT / "configs/implicitflow.schema.json").read_text()) == json.loads(command("schema").stdout)
    assert case_reference() in (ROOT / "docs/case.md").read_text()


def test_every_law_is_listed():
    listing, page = command("laws").stdout, (ROOT / "docs/laws.md").read_text()
    for name, law in LAWS.items():
        assert f"\n{name}\n  {law.relation}" in listing
        assert f"`{name}`" in page


def test_the_schema_takes_the_shipped_cases_and_refuses_a_slip():
    validator = jsonschema.Draft202012Validator(case_schema())
    for path in ROOT.glob("configs/**/*.yaml"):
        assert path.read_text().startswith("# yaml-language-server: $schema=")
        validator.validate(yaml.safe_load(path.read_text()))
    assert not validator.is_valid(channel({"law": "newtonian", "viscocity": 1}))


def test_the_tutorial(tmp_path):
    page = ROOT / "docs/tutorial.md"
    (tmp_path / "pipe.yaml").write_text(blocks("yaml", [page])[0].values[0])
    fitted = yaml.safe_load(command("fit", ROOT / "docs/gel.csv").stdout)["fluid"]
    assert yaml.safe_load((tmp_path / "pipe.yaml").read_text())["fluid"] == fitted | {"density": 1000}

    def excess_flow(wall):
        stress = np.linspace(fitted["yield_stress"], wall, 20001)
        rate = ((stress - stress[0]) / fitted["consistency"]) ** (1 / fitted["index"])
        return np.pi * (0.0125 / wall) ** 3 * np.trapezoid(stress**2 * rate, stress) - 12 / 60000

    drop = run(tmp_path / "pipe.yaml", tmp_path / "out").monitors["drop"]
    exact = 2 * 10 / 0.0125 * brentq(excess_flow, 40, 1000)
    assert drop == pytest.approx(exact, rel=1e-4)
    assert (
        f"of {drop / 1e3:.1f} kPa. The closed form for a Herschel-Bulkley pipe gives {exact / 1e3:.1f} kPa"
        in page.read_text()
    )


def test_the_gallery_has_every_example():
    """`python -m scripts.gallery` remakes it."""
    page = (ROOT / "docs/gallery.md").read_text()
    for line in examples.listing().splitlines():
        assert f"configs/{line.split()[0]}.yaml`" in page
    assert all(part in page for part in gallery.tables().values())
    thumbnails = set(ROOT.glob("docs/figures/gallery/*"))
    assert thumbnails == {gallery.thumbnail(case.stem) for case in ROOT.glob("configs/*.yaml")}
    assert max(file.stat().st_size for file in thumbnails) < 30_000


def test_the_version_is_cited_and_has_its_notes():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == __version__
    assert f"\n## {__version__}\n" in (ROOT / "docs/releases.md").read_text()
