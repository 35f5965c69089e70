"""A new term and a new field need no change to the solvers, the checkpoints or the output.

These are the examples of docs/architecture.md.
"""

import h5py
import numpy as np
import pytest
import ufl

import implicitflow
from implicitflow.discretization import elements
from implicitflow.discretization.dofs import node_means, with_ghosts
from implicitflow.discretization.equations import momentum, unknowns
from implicitflow.discretization.fields import Unknown
from implicitflow.discretization.points import Points
from implicitflow.parallel import total, world
from tests.support import channel

pytestmark = pytest.mark.ranks


def darcy_drag(s):
    """(4 u, v): the drag of a porous medium, after Brinkman."""
    return s.dx(4 * ufl.dot(s.u, s.v), s.spaces.mass_degree)


def test_a_new_term(solve, monkeypatch):
    monkeypatch.setattr(unknowns, "MOMENTUM", [*momentum.MOMENTUM, darcy_drag])
    assert solve(channel()).monitors["Q"] == pytest.approx(1 - np.tanh(1), rel=1e-5)


def storage(s):
    return s.dx(s.time_derivative("T") * s.test["T"], 8) if s.case.time else None


def conduction(s):
    return s.dx(ufl.dot(ufl.grad(s.unknown["T"]), ufl.grad(s.test["T"])), 8)


def viscous_heating(s):
    return -s.dx_of_law(ufl.dot(s.law, s.strain(s.u)) * s.test["T"])


class ColdWalls:
    def __init__(self, y):
        self.fixed = np.isclose(y, 0) | np.isclose(y, 1)

    def violation(self, owned, values):
        return np.where(self.fixed, -owned, 0)


def add_temperature(monkeypatch, terms, amplitude=0.0):
    """dT/dt = div grad T + S : D between walls at zero, from amplitude * sin(pi y)."""

    def temperature(parts):
        space = parts.spaces.space(elements.lagrange(2, 2))
        points = Points.quadrature(parts.spaces.domain, 4)
        y = node_means(space, Points.in_cells(points.domain, space.ufl_element().basix_element.points).x)[:, 1]

        def norm(owned):
            return np.sqrt(total(world(), points.integral(points.values(space, with_ghosts(space, owned))[0] ** 2)))

        start = amplitude * np.sin(np.pi * y)
        yield Unknown(space, "T", terms, ColdWalls(y), norm, has_history=True, initial=lambda values: start)

    monkeypatch.setattr(unknowns, "UNKNOWNS", [*unknowns.UNKNOWNS, temperature])


def hottest(result):
    with h5py.File(sorted(result.folder.glob("fields/step-*.h5"))[-1]) as fields:
        return fields["T"][()].max()


def test_a_new_field_is_solved_with_exact_derivatives_and_written(solve, monkeypatch):
    """A power-law fluid with the stress 4s and the rate (4s)^2, at s from the centre, heats up to 64 (1/2)^5/20."""
    add_temperature(monkeypatch, [storage, conduction, viscous_heating])
    case = channel({"law": "power-law", "consistency": 1, "index": 0.5}, cells=(2, 32))
    heated = solve(case)
    assert hottest(heated) == pytest.approx(0.1, rel=2e-4)
    assert '<Attribute Name="T" AttributeType="Scalar" Center="Node">' in (heated.folder / "fields.xdmf").read_text()
    monkeypatch.undo()
    assert heated.summary["newton_iterations"] <= solve(case).summary["newton_iterations"] + 2


def test_a_new_field_controls_the_time_step_and_resumes(folder, monkeypatch, stop_after):
    """The fluid is at rest, so only the temperature can keep the steps short."""
    add_temperature(monkeypatch, [storage, conduction], amplitude=1.0)
    case = channel(drop=0) | {"time": {"end": 0.2, "tolerance": 1e-5}, "output": {"report": False}}
    whole = implicitflow.run(case, folder / "whole")
    assert hottest(whole) == pytest.approx(np.exp(-0.2 * np.pi**2), rel=2e-3)

    stop_after(60)
    assert implicitflow.run(case, folder / "broken").status == "stopped"
    assert hottest(implicitflow.run(case, folder / "broken", resume=True)) == pytest.approx(hottest(whole), rel=1e-7)
