"""Read a report as a user or a browser does, and make up results to report on."""

import base64
import json
import os
import re
import shutil
import subprocess
from urllib.parse import unquote

import h5py
import numpy as np
import pytest
from scipy.spatial import Delaunay

from implicitflow.results.xdmf import CELL_FIELDS, FORMAT, Snapshot, mesh_path, snapshot_path, xdmf_text


def figures(result):
    return {path.stem for path in result.folder.glob("figures/*.png")}


def captions(folder):
    return re.findall('<img alt="(.*?)"', (folder / "report.html").read_text())


def remarks(folder):
    return re.findall('<p class="remark">(.*?)</p>', (folder / "report.html").read_text())


def slider_data(folder):
    return json.loads(re.search('id="slider-data">(.*?)</script>', (folder / "report.html").read_text())[1])


def unpacked(packed):
    kind, offset, scale, text = packed
    return offset + scale * np.frombuffer(base64.b64decode(text), f"<{kind}").astype(float)


def in_browser(folder, scratch, script):
    """What the body of an async JavaScript function returns on the folder's page. An error on the page fails."""
    browser = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if browser is None:
        pytest.skip("no Chromium is installed")
    watch = "<head><script>const errors = []; onerror = message => errors.push(message)</script>"
    probe = f"""<script>onload = async () => {{
        const found = await (async () => {{ {script} }})().catch(error => errors.push(String(error)));
        document.title = "found:" + encodeURIComponent(JSON.stringify({{ found, errors }}));
    }}</script>"""
    (scratch / "page.html").write_text((folder / "report.html").read_text().replace("<head>", watch, 1) + probe)
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
    flags += ["--disable-component-update", "--disable-sync", f"--user-data-dir={scratch / 'profile'}"]
    flags += ["--no-sandbox"] * (os.geteuid() == 0)
    line = [browser, *flags, "--virtual-time-budget=30000", "--dump-dom", (scratch / "page.html").as_uri()]
    page = subprocess.run(line, capture_output=True, text=True, timeout=120).stdout
    answer = json.loads(unquote(re.search("<title>found:(.*?)</title>", page)[1]))
    assert answer["errors"] == []
    return answer["found"]


def lattice(*counts, low=0.0, high=1.0):
    """The points and the simplices of a box."""
    indices = np.array(list(np.ndindex(*counts)), dtype=float)
    cells = Delaunay(indices).simplices
    cells = cells[np.abs(np.linalg.det(indices[cells[:, 1:]] - indices[cells[:, :1]])) > 0.1]
    points = low + indices / np.subtract(counts, 1) * np.subtract(high, low)
    return np.pad(points, ((0, 0), (0, 3 - len(counts)))), cells


def make_up(folder, mesh, times=(0.0,), case="{}", **fields):
    """A completed run's folder. Each field is a function of x, y, z and t."""
    (points, cells), snapshots = mesh, []
    (folder / "fields").mkdir(parents=True)
    with h5py.File(folder / mesh_path(0), "w") as file:
        file.update(points=points, cells=cells)
    for index, time in enumerate(times):
        arrays = {}
        for name, field in fields.items():
            x, y, z = (points[cells].mean(axis=1) if name in CELL_FIELDS else points).T
            values = field(x, y, z, time)
            arrays[name] = np.transpose([v + 0 * x for v in values]) if name == "velocity" else values + 0 * x
        with h5py.File(folder / snapshot_path(index), "w") as file:
            file.update(arrays)
        shapes = {name: array.shape for name, array in (arrays | {"points": points, "cells": cells}).items()}
        snapshots.append(Snapshot(time, 0, shapes))
    (folder / "fields.xdmf").write_text(xdmf_text(snapshots))
    (folder / "case.yaml").write_text(case)
    summary = {"format": FORMAT, "status": "completed", "monitors": {}, "time": times[-1], "stop_time": None}
    (folder / "summary.json").write_text(json.dumps(summary))
    return folder
