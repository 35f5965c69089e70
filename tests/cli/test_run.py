import json
import os
import pty
import subprocess
from contextlib import suppress

import pytest

from tests.support import BINGHAM, cavity, channel, command, couette, environment, launcher, write_case


def test_a_run_writes_its_folder_and_speaks_from_one_rank(tmp_path):
    write_case(tmp_path / "my case é.yaml", channel(drop="drop") | {"parameters": {"drop": 4}})
    done = command("run", "my case é.yaml", "--set", "parameters.drop=12", ranks=2, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("Completed") == 1
    assert "\x1b" not in done.stdout
    out = tmp_path / "results/my case é"
    assert {"fields.xdmf", "history.csv", "summary.json", "case.yaml", "run.log"} <= {p.name for p in out.iterdir()}
    assert json.loads((out / "summary.json").read_text())["monitors"]["Q"] == pytest.approx(1)
    assert "Time: " in (out / "run.log").read_text().splitlines()[-1]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"fluid": {"law": "newtonian", "viscocity": 1}}, "fluid.viscocity: unknown key"),
        ({"fluid": {"law": "newtonian", "viscosity": "y - 0.05"}}, "fluid.viscosity: 'y - 0.05' must be greater"),
        ({"boundaries": [{"at": "inlet", "type": "no-slip"}]}, "boundaries.0.at: the mesh has no boundary 'inlet'"),
    ],
    ids=["in the file", "on one rank's cells", "against the mesh"],
)
def test_bad_input_exits_2_with_one_message(tmp_path, changes, words):
    done = command("run", write_case(tmp_path / "bad.yaml", channel() | changes), ranks=2, cwd=tmp_path)
    assert done.returncode == 2
    assert (done.stdout + done.stderr).count(words) == 1
    assert "bad.yaml:" in done.stderr
    assert "Traceback" not in done.stderr
    assert not (tmp_path / "results").exists()


def test_a_failed_solve_exits_1(tmp_path):
    path = write_case(tmp_path / "hard.yaml", cavity(BINGHAM, 4) | {"solver": {"max_iterations": 1}})
    done = command("run", path, ranks=2, cwd=tmp_path)
    assert done.returncode == 1
    assert "did not converge" in done.stdout
    assert json.loads((tmp_path / "results/hard/summary.json").read_text())["status"] == "failed"


@pytest.mark.parametrize(
    ("options", "code", "words"),
    [
        ("-ksp_view -pc_factor_mat_solver_type superlu_dist", 0, "superlu_dist"),
        ("-ksp_monitor -mat_mumps_icntl_14 77", 0, "KSP Residual norm"),
        ("-ksp_tpye gmres", 2, "ksp_tpye"),
        ("-pc_type nonsense", 2, "nonsense"),
        ("-snes_rtol 1e-3", 2, "solver.tolerance"),
    ],
)
def test_petsc_options_are_honoured_or_refused(tmp_path, options, code, words):
    done = command("run", write_case(tmp_path / "c.yaml", cavity(BINGHAM, 2)), "--", *options.split(), cwd=tmp_path)
    assert done.returncode == code, done.stderr
    assert words in done.stdout + done.stderr


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_terminal_gets_a_bar(tmp_path, ranks):
    path = write_case(tmp_path / "c.yaml", couette(2, cells=4, end=0.01, step=0.001))
    ours, theirs = pty.openpty()
    line, shown = [*launcher(ranks), "implicitflow", "run", path], b""
    with subprocess.Popen(line, stdout=theirs, stdin=subprocess.DEVNULL, cwd=tmp_path, env=environment(TERM="xterm")):
        os.close(theirs)
        with suppress(OSError):
            while chunk := os.read(ours, 4096):
                shown += chunk
    os.close(ours)
    assert "━" in shown.decode()
