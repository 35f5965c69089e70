"""The validated case."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, PrivateAttr, ValidationInfo, model_validator

from implicitflow.case.boundaries import AnyBoundary, Uniform
from implicitflow.case.duct import Duct
from implicitflow.case.elements import Elements
from implicitflow.case.fluid import AnyFluid
from implicitflow.case.monitors import AnyMonitor, Line
from implicitflow.case.parameters import Parameters
from implicitflow.case.scalars import Scalar
from implicitflow.case.section import Section, default, entry
from implicitflow.case.settings import Accuracy, Exact, Mesh, Output, Penalty, Ramp, Solver, Study, Time
from implicitflow.case.tables import TableFile
from implicitflow.case.values import Flag, ForceVector, Named, Number, VaryingVector, as_list, keyword, parameters_of
from implicitflow.case.yaml_source import Source
from implicitflow.text import match, named_path

_GEOMETRIES = ("planar", "axisymmetric", "duct")
_FORMULATIONS = ("condensed", "three-field", "four-field")


class Case(Section):
    """One flow problem, with how to solve it and what to record. Make one with `load_case`."""

    parameters: dict[str, Named] = Field(default_factory=dict)
    """Named values for use in expressions; they may use each other."""
    tables: dict[str, TableFile] = Field(default_factory=dict)
    """Measured values, which an expression calls by name, as in `pulse(t)`."""
    mesh: Mesh
    """The region that the fluid fills, and its cells."""
    geometry: Annotated[Literal["planar", "axisymmetric", "duct"], keyword(*_GEOMETRIES)] = "planar"
    """`planar`: the mesh as it is, in 2D or 3D. `axisymmetric`: x is the axis and y the radius. `duct`: the mesh is the
    section of an endless duct along z."""
    swirl: Flag = False
    """Gives axisymmetric flow a third component, `uz`, round the axis and right-handed about x."""
    duct: Duct | None = None
    """What drives the flow, with `geometry: duct`."""
    elements: Elements = default({})
    """The finite elements. The default ones suit nearly every case."""
    formulation: Annotated[Literal["condensed", "three-field", "four-field"], keyword(*_FORMULATIONS)] | None = None
    """Which fields are solved for together. By default it is `condensed`, the fastest, unless the stress is
    continuous."""
    fluid: AnyFluid
    """The law and its coefficients."""
    convection: Flag = True
    """`false` drops the inertial term (u.grad)u, for creeping flow."""
    stabilization: Flag = True
    """Damps the false wiggles that the velocity gets where the cells are too coarse for the Reynolds number."""
    force: ForceVector | None = None
    """The body force per volume, such as the density times gravity."""
    scalars: dict[str, Scalar] = Field(default_factory=dict)
    """Fields that the flow carries, such as a temperature. The law, the force, wall laws, other scalars and monitors
    may use their names."""
    mean_pressure: Uniform | None = None
    """The mean of the pressure, if no boundary sets its level; 0 by default."""
    penalty: Penalty | None = None
    """An extra term from the numerical analysis, which only a test of that analysis needs."""
    boundaries: Annotated[list[AnyBoundary], BeforeValidator(as_list), Field(min_length=1)]
    """What happens on each side. Where two entries meet, the later one's velocity wins."""
    initial: VaryingVector | None = None
    """The velocity at t = 0; rest by default."""
    time: Time | None = None
    """Makes the run unsteady. Without it, the steady flow is found."""
    continuation: dict[str, Ramp] = Field(default_factory=dict)
    """Parameters that start at easier values, and move to their own together, in stages. It is seldom needed."""
    exact: Exact | None = None
    """A known solution, to test the method against."""
    study: Study | None = None
    """Repeats the run on ever finer meshes."""
    accuracy: Accuracy | None = None
    """Refines the mesh until the monitors are this accurate, and gives them error bars."""
    sweep: dict[str, Annotated[list[Number], BeforeValidator(as_list), Field(min_length=1)]] = Field(
        default_factory=dict
    )
    """Lists of values for parameters. The case is run once for each combination."""
    monitors: dict[str, AnyMonitor] = Field(default_factory=dict)
    """The results to record, each under a name of your choice."""
    solver: Solver = default({})
    """How the equations are solved."""
    output: Output = default({})
    """Which fields are saved, and how often."""

    _scope: Parameters = PrivateAttr()
    _source: Source = PrivateAttr()
    _folder: Path = PrivateAttr()

    @property
    def scope(self) -> Parameters:
        return self._scope

    @property
    def source(self) -> Source:
        return self._source

    @property
    def folder(self) -> Path:
        """What relative paths start from."""
        return self._folder

    @property
    def name(self) -> str:
        return Path(self._source.name).stem

    @property
    def mesh_file(self) -> Path | None:
        return self._path(self.mesh.file)

    @property
    def facets_file(self) -> Path | None:
        return self._path(self.mesh.facets)

    def _path(self, name: str | None) -> Path | None:
        return None if name is None else named_path(self.folder, name)

    @property
    def axisymmetric(self) -> bool:
        return self.geometry == "axisymmetric"

    @property
    def is_duct(self) -> bool:
        return self.geometry == "duct"

    @property
    def leaves_plane(self) -> bool:
        """Whether the velocity has a third component, although the mesh is 2D."""
        return self.is_duct or self.swirl

    @property
    def method(self) -> str:
        """The formulation, with its default filled in."""
        return self.formulation or ("three-field" if self.elements.stress == "continuous" else "condensed")

    @property
    def flow_inputs(self) -> frozenset[str]:
        """The scalars that act on the flow, and `p` if the law of the fluid or of a wall uses the pressure."""
        on_walls = [key for wall in self.boundaries if wall.wall_law for key in wall.wall_law[1].values()]
        keys, relation = self.fluid.coefficients, self.fluid.equation
        used = (relation.names - set(keys)).union(
            *(e.tree.names for e in (*keys.values(), *on_walls, *(self.force or ())))
        )
        return used & self.scope.inputs | ({"p"} if self.fluid.definition.is_frictional else set())

    @property
    def solves_with_pressure(self) -> bool:
        """Whether a law or a scalar uses the pressure."""
        terms = (term for scalar in self.scalars.values() for term in scalar.terms)
        return "p" in self.flow_inputs or ("p" in self.scope.inputs and any("p" in term.tree.names for term in terms))

    @property
    def goals(self) -> list[str]:
        """What `accuracy` judges: the names of monitors, and `stop_time`."""
        if self.accuracy is None:
            return []
        every = [name for name, monitor in self.monitors.items() if not isinstance(monitor, Line)]
        if self.time and self.time.until and self.time.until.rest:
            every.append("stop_time")
        return list(dict.fromkeys(self.accuracy.monitors or every))

    @property
    def solves_steps_loosely(self) -> bool:
        """Whether each time step is solved only as tightly as its own error warrants."""
        return bool(self.time and not self.time.step and "tolerance" not in self.solver.model_fields_set)

    @model_validator(mode="before")
    @classmethod
    def _gather_exact_scalars(cls, given: Any, info: ValidationInfo) -> Any:
        """A scalar's exact solution may stand beside the velocity's, under its own name."""
        key = match("exact", map(str, given)) if isinstance(given, dict) else None
        if key is None or not isinstance(exact := given[key], dict) or entry(exact, "scalars") is not None:
            return given
        scalars = {name: value for name, value in exact.items() if name in parameters_of(info).scalars}
        others = {name: value for name, value in exact.items() if name not in scalars}
        return given | {key: others | {"scalars": scalars}} if scalars else given

    def to_data(self) -> dict[str, Any]:
        data = super().to_data() | {"formulation": self.method}
        if self.solves_steps_loosely:  # To state the default would be to ask for it in every step.
            del data["solver"]["tolerance"]
        dims = [self.mesh.dim] if self.mesh.dim else [2, 3]
        if len(degrees := {self.elements.velocity_degree(dim) for dim in dims}) == 1:
            data["elements"] = {"family": self.elements.family, "degree": degrees.pop()} | data["elements"]
        if self.mesh.block:
            data["mesh"]["rectangle" if self.mesh.rectangle else "box"].setdefault("origin", [0] * dims[0])
            data["output"] = {"degree": 1} | data["output"]
        return {name: data[name] for name in Case.model_fields if name in data}
