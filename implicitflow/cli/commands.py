"""The subcommands of `implicitflow`."""

import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from implicitflow.cli import process
from implicitflow.errors import ImplicitflowError, InputError
from implicitflow.interruption import Interruption
from implicitflow.stack import load_stack
from implicitflow.version import __version__

if TYPE_CHECKING:
    from implicitflow.parallel import Comm

app = typer.Typer(
    help="Incompressible flow of fluids with an implicit law G(S, D) = 0.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

CaseFile = Annotated[Path, typer.Argument(metavar="CASE", help="The YAML case file.")]
Settings = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change a dotted key, as in parameters.Bn=20.")
]
_EXIT_CODES = {"completed": 0, "failed": 1, "stopped": 3}


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"implicitflow {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    pass


@app.command()
def run(
    context: typer.Context,
    case_file: CaseFile,
    output: Annotated[
        Path | None, typer.Option("-o", "--output", metavar="DIR", help="The output folder; results/NAME by default.")
    ] = None,
    settings: Settings = None,
    resume: Annotated[bool, typer.Option("--resume", help="Go on from the checkpoint, if there is one.")] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Remove earlier results, not move them.")] = False,
    wall_time: Annotated[
        str | None, typer.Option(metavar="HH:MM:SS", help="Stop with a checkpoint before this time is up.")
    ] = None,
) -> None:
    """Solve a case, alone or under mpirun. PETSc options follow a lone --.

    Exit codes: 0 done, 1 the solve failed, 2 bad input, 3 stopped with a checkpoint.
    """
    interruption, petsc = context.obj
    if wall_time is not None:
        interruption.wall_time = _seconds(wall_time)
    with process.loading_libraries():
        comm = _world()
        from implicitflow.cli.display import display_for
        from implicitflow.cli.inputs import shared_case
        from implicitflow.driver.launch import launch

    case = shared_case(comm, case_file, settings or [], petsc=petsc)
    if case.mesh.box is None and case.solver.linear != "iterative":
        process.keep_freed_memory()
    folder = output or Path("results", case_file.stem)
    with display_for(comm.rank) as display:
        outcome = launch(
            case, folder, comm=comm, display=display, interruption=interruption, resume=resume, overwrite=overwrite
        )
    if comm.rank == 0:
        print(f"Results are in {folder}", flush=True)
    raise typer.Exit(_EXIT_CODES[outcome.summary["status"]])


@app.command()
def check(case_file: CaseFile, settings: Settings = None) -> None:
    """Validate a case against its mesh without solving, and estimate its memory."""
    comm = _world()
    from implicitflow.cli.inputs import shared_case
    from implicitflow.driver import preflight

    preflight.check(shared_case(comm, case_file, settings or []), comm, print if comm.rank == 0 else lambda line: None)


@app.command()
def mesh(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A Gmsh, XDMF, Medit, Abaqus, SU2, MED, Exodus or VTK mesh.")
    ],
    facets: Annotated[Path | None, typer.Option(metavar="FILE", help="A second file with the boundary groups.")] = None,
) -> None:
    """List a mesh's dimension, cells, bounding box and groups."""
    comm = _world()
    from implicitflow.meshing.description import describe
    from implicitflow.meshing.files import read_domain, with_facets

    domain = read_domain(file, comm)
    text = describe(with_facets(domain, facets) if facets else domain)
    if comm.rank == 0:
        print(text)


@app.command()
def laws() -> None:
    """List each law with its formula and keys."""
    from implicitflow.cli.rheology import laws_text

    print(laws_text())


def _column(what: str) -> Any:
    return typer.Option(metavar="COLUMN", help=f"The heading or the number, from 1, of the {what} column.")


@app.command()
def fit(
    data: Annotated[Path, typer.Argument(metavar="DATA", help="A rheometer's export: text, xlsx, xls or ods.")],
    law: Annotated[str | None, typer.Option(metavar="NAME", help="The law; by default all are ranked.")] = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the fit into a PNG, PDF or SVG file.")] = None,
    step: Annotated[
        str | None, typer.Option(metavar="NAME|NUMBER", help="The step to fit, or up or down; commas join several.")
    ] = None,
    sheet: Annotated[str | None, typer.Option(metavar="NAME|NUMBER", help="The sheet of a workbook.")] = None,
    temperature: Annotated[
        str | None, typer.Option(metavar="T", help="The curve's temperature, in the file's unit or as 25C, 77F, 298K.")
    ] = None,
    rate_column: Annotated[str | None, _column("shear rate")] = None,
    stress_column: Annotated[str | None, _column("stress")] = None,
    viscosity_column: Annotated[str | None, _column("viscosity")] = None,
    unit: Annotated[str | None, typer.Option(help="The unit of the stress or the viscosity, such as cP.")] = None,
    rate_unit: Annotated[str | None, typer.Option(metavar="UNIT", help="The unit of the shear rate.")] = None,
    decimal: Annotated[str | None, typer.Option(metavar="point|comma", help="The decimal mark.")] = None,
) -> None:
    """Fit rheometer data, and print a `fluid:` block for a case file."""
    from implicitflow.cli.rheology import fit_and_print
    from implicitflow.rheology.measurements import read_measurements

    marks = {None: None, "point": ".", ".": ".", "comma": ",", ",": ","}
    if decimal not in marks:
        raise InputError("give point or comma", place="--decimal")
    given = {"rate": rate_column, "stress": stress_column, "viscosity": viscosity_column}
    columns = {kind: column for kind, column in given.items() if column is not None}
    measurements = read_measurements(
        data,
        columns,
        unit=unit,
        rate_unit=rate_unit,
        decimal=marks[decimal],
        sheet=sheet,
        step=step,
        temperature=temperature,
    )
    fit_and_print(measurements, law, plot)


@app.command()
def report(folder: Annotated[Path, typer.Argument(metavar="DIR", help="The output folder of a run.")]) -> None:
    """Rebuild report.html, also for a run that is still going."""
    from implicitflow.report.rebuild import rebuild_report

    for fault in rebuild_report(folder):
        print(f"Warning: a figure is missing ({fault})", file=sys.stderr)
    print(f"Wrote {folder / 'report.html'}")


@app.command()
def examples(name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="The case to copy.")] = None) -> None:
    """List the bundled cases, or copy one and its mesh here."""
    from implicitflow.cli.examples import copy_example, listing

    if name is None:
        print(listing())
    else:
        files = copy_example(name, Path())
        print(f"Wrote {', '.join(map(str, files))}. Next: implicitflow run {files[0]}")


@app.command()
def schema() -> None:
    """Print the case file's JSON Schema, for editors."""
    from implicitflow.case.json_schema import schema_text

    print(schema_text(), end="")


def _world() -> "Comm":
    load_stack()
    from implicitflow.parallel import world

    return world()


def _seconds(text: str) -> float:
    found = re.fullmatch(r"(?:(\d+)-)?(\d+):([0-5]?\d):([0-5]?\d)", text.strip())
    if not found:
        raise InputError(f"'{text}' is not HH:MM:SS or DAYS-HH:MM:SS", place="--wall-time")
    return sum(int(part or 0) * unit for part, unit in zip(found.groups(), (86400, 3600, 60, 1), strict=True))


def execute(arguments: list[str], interruption: Interruption) -> None:
    """Carry out a command line, and exit. For a run, `interruption` is already listening."""
    process.limit_threads()
    petsc = []
    if arguments[:1] == ["run"] and "--" in arguments:
        arguments, petsc = arguments[: arguments.index("--")], arguments[arguments.index("--") + 1 :]
    try:
        app(arguments, prog_name="implicitflow", obj=(interruption, petsc))
    except ImplicitflowError as error:
        if process.is_first_rank():
            print(f"Error: {error}", file=sys.stderr, flush=True)
        sys.exit(error.exit_code)
