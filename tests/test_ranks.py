"""The answers do not depend on the number of ranks."""

import json
import subprocess
import sys

import numpy as np
import pytest

from implicitflow.results.tables import flattened
from tests.support import (
    ACTIVATED,
    CARREAU,
    ROOT,
    cavity,
    channel,
    couette,
    environment,
    grid,
    launcher,
    smooth,
    write_case,
)

POINTS = {
    "corner": {"probe": "p", "at": [0.5, 0.5]},
    "stress": {"probe": "S", "at": [0.25, 0.5]},
    "fastest": {"max": "norm(u)"},
    "psi": {"min": "stream_function"},
    "drag": {"force": "top"},
}
CASES = {
    "activated": cavity(ACTIVATED, 4) | {"elements": "scott-vogelius", "monitors": POINTS},
    "couette": couette(2, cells=8, end=0.01, step=0.005),
    "three-field": smooth(3) | {"formulation": "three-field"},
    "duct": channel(CARREAU, cells=(1, 3, 3)) | {"mesh": {**grid(1, 3, 3)}},
    "more-ranks-than-cells": channel(cells=(1, 1)) | {"elements": "scott-vogelius"},
}
RUN_ALL = "import implicitflow, sys\nfor name in sys.argv[2:]: implicitflow.run(name + '.yaml', name + sys.argv[1])"


@pytest.fixture(scope="module")
def outputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ranks")
    for name, case in CASES.items():
        write_case(folder / f"{name}.yaml", case)
    for ranks in (1, 2, 3):
        line = [*launcher(ranks), sys.executable, "-c", RUN_ALL, str(ranks), *CASES]
        subprocess.run(line, cwd=folder, env=environment(), check=True, timeout=600)
    return folder


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("ranks", [2, 3])
def test_results_agree_with_one_rank(outputs, name, ranks):
    one, many = (json.loads((outputs / f"{name}{n}" / "summary.json").read_text()) for n in (1, ranks))
    assert (many["ranks"], many["cells"], many["unknowns"]) == (ranks, one["cells"], one["unknowns"])
    expected, found = (list((flattened(s["monitors"]) | s.get("errors", {})).values()) for s in (one, many))
    assert expected
    np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize("part", ["tests/verification", "--ignore=tests/verification"])
def test_marked_tests_pass_on_two_ranks(part):
    """In two jobs, since MPI's communicators last for about a thousand runs."""
    line = [*launcher(2), sys.executable, "-m", "pytest", part, "-m", "ranks", "-xq", "-p", "no:cacheprovider"]
    done = subprocess.run(line, cwd=ROOT, env=environment(), capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stdout[-6000:]
