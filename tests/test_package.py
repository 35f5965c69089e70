"""The package as users get it, and the direction of its imports."""

import ast
import re
import shutil
import subprocess
import sys
import zipfile
from types import SimpleNamespace

import pytest
import yaml

from implicitflow import InputError
from implicitflow.stack import DOLFINX, OLDEST_PETSC4PY, load_stack
from tests.support import ROOT, command, environment

LAYERS = "version errors text timing interruption launcher stack parallel expressions rheology case meshing"
LAYERS += " discretization solvers results diagnostics adaptivity report driver api cli __main__ __init__"
LAYERS = LAYERS.split()


def python(code, **options):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, **options)


def test_imports_run_one_way():
    for path in (ROOT / "implicitflow").rglob("*.py"):
        own = LAYERS.index(path.relative_to(ROOT / "implicitflow").parts[0].removesuffix(".py"))
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("implicitflow."):
                assert LAYERS.index(node.module.split(".")[1]) <= own, (path, node.module)


@pytest.mark.parametrize(
    ("module", "absent"),
    [("cli.commands", "numpy"), ("case.loading", "mpi4py"), ("report.rebuild", "mpi4py"), ("api", "mpi4py")],
)
def test_light_parts_stay_light(module, absent):
    assert python(f"import sys, implicitflow.{module}; print('{absent}' in sys.modules)").stdout == "False\n"


@pytest.mark.parametrize(
    ("sabotage", "words"),
    [
        ("sys.modules['dolfinx'] = None", "DOLFINx with PETSc and MPI is needed"),
        ("sys.modules['mpi4py'] = None", "DOLFINx with PETSc and MPI is needed"),
        ("import mpi4py.MPI, dolfinx, petsc4py.PETSc as P; P.ScalarType = complex", "must have real scalars"),
    ],
)
@pytest.mark.parametrize("name", ["run", "check", "mesh"])
def test_a_missing_part_of_the_stack_gets_a_plain_message(sabotage, words, name):
    done = python(
        f"import sys; {sabotage}; sys.argv = ['', '{name}', 'x']\nfrom implicitflow.cli.main import main; main()"
    )
    assert done.returncode == 2
    assert done.stderr.startswith("Error: ")
    assert words in done.stderr


WITHOUT_MUMPS = SimpleNamespace(hasExternalPackage=lambda name: name != "mumps")


@pytest.mark.parametrize(
    ("fakes", "words"),
    [
        ({"petsc4py.__version__": "3.23.4"}, "petsc4py 3.23.4 is too old: setPreallocationCOO needs 3.23.5"),
        ({"petsc4py.__version__": "3.9.1"}, "petsc4py 3.9.1 is too old"),
        ({"petsc4py.PETSc.Sys": WITHOUT_MUMPS}, "must be built with MUMPS"),
        ({"dolfinx.__version__": "0.10.0.post4"}, "DOLFINx 0.10.0.post4 is too old: 0.11 is needed"),
        ({"dolfinx.has_petsc4py": False}, "must be built with petsc4py"),
        ({"dolfinx.__version__": "0.9.0", "petsc4py.PETSc.Sys": WITHOUT_MUMPS}, "MUMPS.*0.9.0 is too old.*spack.yaml"),
    ],
)
def test_an_unfit_stack_is_refused_by_name(monkeypatch, fakes, words):
    load_stack()
    for name, value in fakes.items():
        monkeypatch.setattr(name, value)
    with pytest.raises(InputError, match=words):
        load_stack()


def test_the_oldest_stack_passes_and_a_newer_dolfinx_gets_one_warning(monkeypatch, capsys):
    load_stack()
    monkeypatch.setattr("petsc4py.__version__", "3.23.5")
    monkeypatch.setattr("dolfinx.__version__", "0.11.0")
    load_stack()
    assert capsys.readouterr().err == ""
    monkeypatch.setattr("dolfinx.__version__", "0.12.0.dev0")
    load_stack()
    load_stack()
    assert capsys.readouterr().err.count("DOLFINx 0.12.0.dev0 is untested") == 1


def test_every_way_to_install_asks_for_the_same_versions():
    listed = subprocess.run([sys.executable, ROOT / "scripts/requirements.py"], capture_output=True, text=True).stdout
    pip = dict(re.findall(r"(?m)^([\w-]+)>=([\d.]+)", listed))
    assert {"h5py", "typer"} <= pip.keys()
    assert "dolfinx" not in listed
    bounds = pip | {"petsc4py": OLDEST_PETSC4PY, "fenics-dolfinx": DOLFINX}
    conda = dict(re.findall(r"- ([\w-]+?)(?:-base)?>?=([\d.]+)", (ROOT / "environment.yml").read_text()))
    specs = " ".join(yaml.safe_load((ROOT / "spack.yaml").read_text())["spack"]["specs"])
    spack = dict(re.findall(r"py-([\w-]+)@([\d.]+)", specs))
    for stated in (conda, spack):
        assert {"petsc4py", "fenics-dolfinx"} <= stated.keys()
        assert {name: stated[name] for name in stated if name in bounds}.items() <= bounds.items()
    assert "+mumps" in specs
    assert OLDEST_PETSC4PY in (ROOT / "docs/install.md").read_text()


def test_the_wheel_runs_an_example_outside_the_checkout(tmp_path):
    source, site, work = (tmp_path / name for name in ("source", "site", "work"))
    for name in ("implicitflow", "configs", "meshes"):
        shutil.copytree(ROOT / name, source / name, symlinks=True)
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    build = python("from setuptools import build_meta; build_meta.build_wheel('.')", cwd=source)
    assert build.returncode == 0, build.stderr
    zipfile.ZipFile(next(source.glob("*.whl"))).extractall(site)
    work.mkdir()
    installed = {"cwd": work, "PYTHONPATH": str(site)}
    where = python("import implicitflow; print(implicitflow.__file__)", cwd=work, env=environment(PYTHONPATH=str(site)))
    assert where.stdout.startswith(str(site))
    assert "paper/cavity" in command("examples", **installed).stdout
    assert command("examples", "cylinder", **installed).returncode == 0
    assert command("run", "cylinder.yaml", ranks=2, **installed).returncode == 0
    assert (work / "results/cylinder/report.html").stat().st_size > 50_000
    assert command("examples", "stenosis", **installed).returncode == 0
    assert command("check", "stenosis.yaml", **installed).returncode == 0  # It needs its mesh and its table.
    (work / "cylinder.yaml").write_text("mine")
    assert command("examples", "cylinder", **installed).returncode == 2
    assert (work / "cylinder.yaml").read_text() == "mine"
