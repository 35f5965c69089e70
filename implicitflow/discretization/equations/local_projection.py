"""The terms that stabilise the momentum's convection. In a cell, with a, r, l, k and w as in `stabilization.py`:

    streamline      w density/(k r) (kappa(a.grad u), kappa(a.grad v))
    grad-div        w density |a| l/k (div u, div v)
    crosswind       w density |a| l/k bend (kappa(grad u), kappa(grad v))

The fluctuation kappa is a function less its projection onto the cell's polynomials of degree k - 2, or its mean. This
is the local projection method of Becker and Braack. Unlike SUPG it needs neither the pressure nor the divergence of the
stress, which in a plug are noise, and nor the force or the time step. `bend` is 0 in parallel flow and else nearly 1.

So the terms vanish in any parallel or linear flow, only ever take energy out, and put no net force on a cell. They
take the partial derivatives of each component, so a swirl that varies with the radius alone counts as parallel.

NumPy assembles them, on the cells that need them; a form would be compiled for every run and assembled in every cell.
The indices are c for the cell, q the point, m and n the node, i the component and j the direction.
"""

from functools import cached_property
from typing import NamedTuple

import basix
import numpy as np
from petsc4py import PETSc

from implicitflow.discretization.points import dot, norm
from implicitflow.discretization.spaces import Spaces
from implicitflow.meshing.domain import simplex

_STRAIGHT = 0.3
"""`bend` is 1/2 where the velocity changes by this share along one hydraulic diameter."""


class Strengths(NamedTuple):
    """A factor on each term."""

    streamline: float
    grad_div: float
    crosswind: float


class CellFlow(NamedTuple):
    """Some cells, with their means of the flow."""

    cells: np.ndarray
    viscosity_by_strain: np.ndarray
    """At the law's points, the viscosity's derivative in each component of the strain rate."""
    drift: np.ndarray
    """a, as (j, c)."""
    density: np.ndarray
    viscosity: np.ndarray
    critical: np.ndarray
    """The viscosity at which the cell would be at the onset."""


class Shapes:
    """What the terms need of the element and of each cell."""

    def __init__(self, spaces: Spaces) -> None:
        self.spaces = spaces
        self.length = spaces.length
        self.degree: int = spaces.velocity.ufl_element().embedded_subdegree
        """That of the complete polynomials in the velocity, whatever its bubbles."""
        cell = simplex(spaces.domain.dim)
        points, rule = basix.make_quadrature(cell, 2 * spaces.stress_degree)
        self.mean = rule / rule.sum()
        self.nodal_mean = spaces.points.basis(spaces.velocity)[0, 0] @ self.mean
        """The weights that give a mean over the reference cell, from values at the law's points or at the nodes."""
        kept = basix.tabulate_polynomials(basix.PolynomialType.legendre, cell, max(self.degree - 2, 0), points)
        self.fluctuation = np.eye(len(rule)) - (kept * rule).T @ kept
        """kappa, as a matrix that multiplies values at the points from the right."""

        slopes = spaces.points.inverse_jacobian @ self.mean
        slopes = np.concatenate([slopes, -slopes.sum(axis=0, keepdims=True)])  # Of all the barycentric coordinates.
        self.metric = np.einsum("nic,njc->ijc", slopes, slopes) / 2
        self.width = np.sqrt(spaces.domain.dim / np.einsum("iic->c", self.metric))


class LocalProjection:
    """The terms on some cells, at a ghosted velocity. Each is a cell's coefficient times a symmetric matrix times u."""

    def __init__(self, shapes: Shapes, strengths: Strengths, velocity: np.ndarray, flow: CellFlow) -> None:
        spaces, size = shapes.spaces, shapes.spaces.kinematics.components
        self.cells, self._shapes, self._flow = flow.cells, shapes, flow
        self._points = points = spaces.points.in_part(flow.cells)
        self._weights = points.weights[:, None]
        self._dofs = spaces.velocity.dofmap.list[flow.cells, :, None] * size + np.arange(size)
        self._u = u = velocity[self._dofs]

        tables = points.basis(spaces.velocity)[:, 0]
        self._basis, inverse = tables[0], points.inverse_jacobian
        self._slopes = np.sum([row[:, :, None] * table for row, table in zip(inverse, tables[1:], strict=True)], axis=0)
        self._ripples = self._slopes @ shapes.fluctuation
        self._along = (flow.drift[..., None, None] * self._ripples).sum(axis=0)
        """grad, kappa(grad) and kappa(a.grad) of each scalar basis function, as (j, c, n, q) and (c, n, q)."""
        identity = np.broadcast_to(np.eye(3)[..., None, None], (3, 3, *points.shape))
        self._divergences = self._against_gradient(identity).reshape(len(u), -1, points.shape[1])

        self._excess = 1 - flow.viscosity / flow.critical
        self._stretched = np.einsum("ijc,jc->ic", shapes.metric[..., flow.cells], flow.drift)
        """G a."""
        streamline = flow.density / (shapes.degree * np.sqrt(dot(flow.drift, self._stretched)))
        viscous = flow.density * norm(flow.drift) * shapes.width[flow.cells] / shapes.degree
        self._sizes = np.array(strengths)[:, None] * [streamline, viscous, viscous]
        """The coefficients of the three terms, but for w and `bend`."""
        self._has_crosswind = strengths.crosswind > 0
        self._coefficients = self._sizes * self._excess**2
        if self._has_crosswind:
            self._coefficients[2] *= self._turning[0] / (1 + self._turning[0])

        self._streamline = self._product(self._along, self._along)
        self._crosswind = np.zeros_like(self._streamline)
        if self._has_crosswind:
            self._crosswind = self._product(self._ripples, self._ripples).sum(axis=0)
        divergence = u.reshape(len(u), 1, -1) @ self._divergences
        grad_div = self._product(self._divergences, divergence).reshape(u.shape)
        self._forces = np.array([self._streamline @ u, grad_div, self._crosswind @ u])
        """Each term's matrix times u."""

    def residual(self) -> np.ndarray:
        """As (c, n, i)."""
        return np.einsum("tc,tcni->cni", self._coefficients, self._forces)

    def dissipation(self) -> np.ndarray:
        """The power that the terms take out of each cell."""
        return np.einsum("cni,cni->c", self._u, self.residual())

    def add_residual(self, ghosted: np.ndarray) -> None:
        ghosted += np.bincount(self._dofs.ravel(), self.residual().ravel(), len(ghosted))

    def add_change(self, viscosity: np.ndarray, ghosted: np.ndarray) -> None:
        """Of the residual, if something other than the velocity changes the viscosity so at the law's points."""
        by_cell = -2 * (viscosity[self.cells] @ self._shapes.mean) / (self._flow.critical * self._excess)
        ghosted += np.bincount(self._dofs.ravel(), (by_cell[:, None, None] * self.residual()).ravel(), len(ghosted))

    def add_jacobian(self, matrix: PETSc.Mat) -> None:
        """Add to a matrix whose local numbering starts with the velocity."""
        count, nodes, size = self._u.shape
        streamline, grad_div, crosswind = self._coefficients[..., None, None]
        forces, slopes = (part.reshape(3, count, -1) for part in (self._forces, self._coefficients_by_velocity()))
        blocks = forces.transpose(1, 2, 0) @ slopes.swapaxes(0, 1)
        blocks += self._product(grad_div * self._divergences, self._divergences)

        blocks = blocks.reshape(count, nodes, size, nodes, size)
        of_each_component = streamline * self._streamline + crosswind * self._crosswind
        for i in range(size):
            blocks[:, :, i, :, i] += of_each_component
        for j, ripple in enumerate(self._ripples):  # The streamline matrix itself holds a twice.
            half = self._product(ripple, self._along)
            by_drift = streamline * (half + half.swapaxes(1, 2)) @ self._u
            blocks[..., j] += by_drift[..., None] * self._shapes.nodal_mean
        dofs = self._dofs.reshape(count, -1).astype(PETSc.IntType)
        matrix.setValuesLocalRCV(dofs, dofs, blocks.reshape(count, -1), addv=True)

    def _coefficients_by_velocity(self) -> np.ndarray:
        """As (term, c, n, i)."""
        shapes, flow = self._shapes, self._flow
        log_rate = self._by_nodes(self._stretched / dot(flow.drift, self._stretched))
        log_speed = self._by_nodes(flow.drift / dot(flow.drift, flow.drift))
        viscosity = self._against_gradient(shapes.spaces.tensor(flow.viscosity_by_strain)) @ shapes.mean
        excess, critical = self._excess[:, None, None], flow.critical[:, None, None]
        weight = 2 * excess * ((1 - excess) * log_speed - viscosity / critical)
        over_rate, times_speed = weight - excess**2 * log_rate, weight + excess**2 * log_speed
        with_bend = times_speed
        if self._has_crosswind:
            square, slope = self._turning[0][:, None, None], self._turning[1]
            with_bend = (square * times_speed + excess**2 * slope / (1 + square)) / (1 + square)
        return self._sizes[..., None, None] * [over_rate, times_speed, with_bend]

    @cached_property
    def _turning(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean square of a.grad u over that which counts as straight, and its derivative in the cell's velocity.

        The square of the mean would also vanish at odd places in a vortex, and send Newton's method round in circles.
        """
        drift, mean = self._flow.drift, self._shapes.mean
        speed_squared = dot(drift, drift)
        straight = _STRAIGHT * speed_squared[:, None, None] / self._shapes.length
        slopes = self._slopes / straight
        along = (drift[..., None, None] * slopes).sum(axis=0)
        change = along.swapaxes(1, 2) @ self._u
        weighted = 2 * mean[:, None] * change
        square = np.einsum("cqi,cqi->c", weighted, change) / 2
        by_drift = np.einsum("jcni,cni->jc", slopes @ weighted, self._u) - 4 * square * drift / speed_squared
        return square, along @ weighted + self._by_nodes(by_drift)

    def _by_nodes(self, by_drift: np.ndarray) -> np.ndarray:
        """From a derivative in a, as (j, c), to that in the cell's velocity."""
        result = np.zeros(self._u.shape)
        result[..., : len(by_drift)] = by_drift.T[:, None] * self._shapes.nodal_mean[:, None]
        return result

    def _product(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The integrals over each cell of the products of two sets of functions, each given as (..., c, n, q)."""
        return (rows * self._weights) @ columns.swapaxes(-1, -2)

    def _against_gradient(self, tensor: np.ndarray) -> np.ndarray:
        """A 3x3 tensor at the points, contracted with each basis function's whole gradient, as (c, n, i, q)."""
        by_value, by_slope = self._shapes.spaces.kinematics.gradient_transposed(self._points.x, tensor)
        result = by_value[:, :, None] * self._basis
        for j, slope in enumerate(self._slopes):
            result += by_slope[:, j, :, None] * slope
        return np.moveaxis(result, 0, 2)
