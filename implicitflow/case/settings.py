"""The sections of a case that need no catalogue: mesh, time, solver, output and the like."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, WithJsonSchema, model_validator

from implicitflow.case.section import Section, default
from implicitflow.case.values import (
    POSITIVE,
    Components,
    Count,
    Expression,
    Flag,
    Number,
    Point,
    Positive,
    Quantity,
    Range,
    Varying,
    VaryingVector,
    Vector,
    as_list,
    keyword,
)
from implicitflow.errors import InputError
from implicitflow.text import fold

FIELDS = ("velocity", "pressure", "stress", "strain_rate", "shear_rate", "shear_stress", "viscosity", "yielded")
TIME_TOLERANCE = 1e-4

_Exponent = Annotated[Expression, Quantity(Range(1, open=True))]


class Block(Section):
    """A rectangle or a box, cut into triangles or tetrahedra."""

    size: Annotated[Vector, Components(Quantity(POSITIVE))]
    """The length of each side."""
    cells: Annotated[Vector, Components(Quantity(Range(1, most=1e15, whole=True)))]
    """The divisions along each side."""
    origin: Point | None = None
    """The lowest corner; zero by default."""


class Annulus(Section):
    """The gap between two circles, cut into curved triangles. The outer one is centred on the origin."""

    inner: Positive
    """The radius of the inner circle."""
    outer: Positive
    """The radius of the outer circle."""
    offset: Number = default(0)
    """The shift of the inner circle along x."""
    cells: Annotated[Vector, Components(Quantity(Range(1, most=1e15, whole=True)))]
    """The divisions round the gap and across it."""

    @model_validator(mode="after")
    def _has_a_gap(self) -> Self:
        gap = float(self.outer) - float(self.inner)
        if gap <= 0:
            raise InputError(f"it must be less than the outer radius, {float(self.outer):g}", ("inner",))
        if abs(float(self.offset)) >= gap * (1 - 1e-9):
            raise InputError(f"the circles would touch or cross; its size must be under {gap:g}", ("offset",))
        if len(self.cells) != 2 or int(self.cells[0]) < 3:
            raise InputError("expected [around, across], with at least 3 cells around", ("cells",))
        return self


class Disk(Section):
    """A circle about the origin, cut into triangles that are curved at the wall."""

    radius: Positive
    """Of the circle."""
    cells: Count
    """The divisions along the radius."""


class Mesh(Section):
    """The domain and its cells. Give one of `rectangle`, `box`, `annulus`, `disk` and `file`."""

    rectangle: Block | None = None
    """Has the boundaries left, right, bottom and top."""
    box: Block | None = None
    """Has the boundaries of a rectangle, and also back and front, in z."""
    annulus: Annulus | None = None
    """Has the boundaries inner and outer."""
    disk: Disk | None = None
    """Has the boundary wall."""
    file: str | None = None
    """A mesh file, relative to the case file."""
    facets: str | None = None
    """A second file that holds boundary groups for `file`."""
    scale: Positive = default(1)
    """Multiplies every coordinate: 0.001 turns millimetres into metres."""
    refine: Annotated[Expression, Quantity(Range(0, most=30, whole=True))] = default(0)
    """How many times to halve every edge."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if sum(source is not None for source in (self.rectangle, self.box, self.annulus, self.disk, self.file)) != 1:
            raise InputError("give one of rectangle, box, annulus, disk and file")
        return self

    @model_validator(mode="after")
    def _facets_of_a_file(self) -> Self:
        if self.facets is not None and self.file is None:
            raise InputError("this holds the boundary groups of a mesh file, so it needs mesh.file", ("facets",))
        return self

    @property
    def block(self) -> Block | None:
        return self.rectangle or self.box

    @property
    def dim(self) -> int | None:
        """That of a built-in shape. A file has to be read to tell."""
        return None if self.file is not None else 3 if self.box else 2


class Penalty(Section):
    """The term (1/l) |u|^(2r' - 2) u in the momentum equation, with r' = r/(r - 1)."""

    l: Positive  # noqa: E741 - the paper's name
    """The larger it is, the weaker the term."""
    r: _Exponent
    """The law's exponent: the stress grows as the rate to the power r - 1."""


class Until(Section):
    """Ends the run when the flow is steady or at rest, unless a later load or boundary value will move it again.

    `rest` means that the L2 norm of the velocity is under 1e-6 of its peak. The L2 norm of a field is the root of
    its square's integral over the domain.
    """

    rate: Positive | None = None
    """Stop when the L2 norm of du/dt is under this."""
    change: Positive | None = None
    """Stop when the L2 norm of u's change in one step is under this. For an adaptive step shorter than end/100, the
    change is scaled up to that length."""

    @classmethod
    def from_shorthand(cls, value: Any) -> Any:
        if fold(value) == "rest":
            return {}
        if not isinstance(value, dict) or len([item for item in value.values() if item is not None]) != 1:
            raise InputError("expected rest, {rate: a} or {change: a}")
        return value

    @property
    def rest(self) -> bool:
        return self.rate is None and self.change is None

    def to_data(self) -> Any:
        return "rest" if self.rest else super().to_data()


class Time(Section):
    """Makes the run unsteady. It starts at t = 0."""

    end: Positive
    """The final time."""
    scheme: Annotated[Literal["auto", "bdf2", "euler"], keyword("auto", "bdf2", "euler")] = "auto"
    """`euler` is of first order and `bdf2` of second; all are implicit. `auto` is `bdf2`, except that adaptive steps
    go up to fifth order where viscosity dominates the flow."""
    step: Positive | None = None
    """A fixed time step. Without it the steps are adaptive: the run chooses each one."""
    tolerance: Annotated[Expression, Quantity(Range(1e-12, most=0.1))] | None = None
    """The relative error allowed in one adaptive step; 1e-4 by default."""
    until: Until | None = None
    """Ends the run before `end`: give `rest`, `{rate: a}` or `{change: a}`."""
    force: Annotated[Literal["endpoint", "average"], keyword("endpoint", "average")] = "endpoint"
    """Take the body force at the end of each step, or averaged over it."""

    @model_validator(mode="after")
    def _step_or_tolerance(self) -> Self:
        if self.step is not None and self.tolerance is not None:
            raise InputError("a tolerance has no effect on fixed steps; give step or tolerance", ("tolerance",))
        return self

    @property
    def fixed_order_scheme(self) -> str:
        """What `auto` stands for wherever the order may not vary."""
        return "bdf2" if self.scheme == "auto" else self.scheme

    def to_data(self) -> Any:
        data = ({} if self.step else {"tolerance": TIME_TOLERANCE}) | super().to_data()
        return {name: data[name] for name in Time.model_fields if name in data}


class Ramp(Section):
    """How one parameter moves to its value in `parameters`."""

    start: Number = Field(alias="from")
    """The first value."""
    step: Number | None = None
    """The change per stage. Without it the steps are adaptive."""


class Norms(Section):
    """The exponents of the error norms."""

    r: _Exponent = default(2)
    """Velocity errors are in W^(1,r), pressure and stress errors in L^(r/(r - 1))."""
    epsilon: Annotated[Expression, Quantity(Range(0))] = default(0)
    """The natural norm is the L2 error in (epsilon + |D|)^((r - 2)/2) D."""


class Exact(Section):
    """A solution of your choice. The run derives its force and its initial state, and reports the errors."""

    velocity: VaryingVector
    """Must be divergence-free."""
    pressure: Varying = default(0)
    """The exact pressure."""
    scalars: dict[str, Varying] = Field(default_factory=dict)
    """The solutions for the scalars, by name. Each adds to its scalar's source, and sets its initial value."""
    norms: Norms = default({})


class Study(Section):
    """Repeats the run on ever finer meshes. With `exact`, it reports the orders of convergence."""

    levels: Annotated[Expression, Quantity(Range(2, most=30, whole=True))]
    """The number of meshes, each with half the cell size and half the time step."""


class Accuracy(Section):
    """Refines the mesh, and any time steps, until the monitors are accurate. `accuracy: 1e-3` sets the tolerance."""

    tolerance: Annotated[Expression, Quantity(Range(1e-9, most=0.2))]
    """The estimated relative error allowed in each monitor. For a vector, it is relative to the length."""
    monitors: Annotated[list[str], BeforeValidator(as_list), Field(min_length=1)] | None = None
    """The monitors that must meet the tolerance, which may include `stop_time`. By default they are all but the lines,
    and the stopping time of `until: rest`."""
    max_cells: Annotated[Expression, Quantity(Range(1, most=1e15, whole=True))] | None = None
    """The most cells that a mesh may have. By default only the memory limits them."""

    @classmethod
    def from_shorthand(cls, value: Any) -> Any:
        return value if isinstance(value, dict) else {"tolerance": value}


def _option(value: Any) -> Any:
    return str(value).lower() if isinstance(value, bool) else str(value) if isinstance(value, int | float) else value


_Option = Annotated[
    str | None,
    BeforeValidator(_option),
    WithJsonSchema({"type": ["string", "number", "boolean", "null"]}),
]


class Solver(Section):
    """Solver settings. The defaults suit nearly every case."""

    linear: Annotated[Literal["auto", "direct", "iterative"], keyword("auto", "direct", "iterative")] = "auto"
    """`direct` is the most robust, and `iterative` needs far less memory in 3D. `auto` picks by size and shape."""
    tolerance: Annotated[Expression, Quantity(Range(1e-13, most=1e-2))] = default(1e-8)
    """The relative error that Newton's method may leave in the velocity. It does not cover the mesh's error. If you do
    not give it, a steady run with an `accuracy` of 1e-4 or more takes 1e-6, and each adaptive time step is solved to
    a fraction of that step's own error. The iterative solver then takes a true yield stress to 1e-5."""
    max_iterations: Annotated[Expression, Quantity(Range(1, most=1e6, whole=True))] = default(60)
    """The Newton steps allowed in one stage or time step. After that, the solver goes back and tries a smaller one."""
    petsc: dict[str, _Option] = Field(default_factory=dict)
    """PETSc options for the linear solver."""


class Output(Section):
    """What is written, and how often."""

    interval: Positive | None = None
    """The simulated time between snapshots. By default a few dozen cover the run, and shorten no time step."""
    fields: Annotated[
        list[Annotated[Literal[FIELDS], keyword(*FIELDS)]],  # type: ignore[valid-type]
        BeforeValidator(as_list),
    ] = list(FIELDS)  # noqa: RUF012 - pydantic copies defaults
    """The fields in each snapshot."""
    degree: Annotated[Expression, Quantity(Range(1, most=2, whole=True))] | None = None
    """2 also saves the values in the middle of each edge, for more detail. By default it is the mesh's own degree."""
    checkpoint: Positive = default(600)
    """The wall-clock seconds between checkpoints."""
    report: Flag = True
    """Whether to make `report.html` at the end."""
