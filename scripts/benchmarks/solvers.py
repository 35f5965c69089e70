"""The benchmarks of the linear solvers: against another checkout, against each other, and as the mesh grows."""

import tempfile
from functools import partial

from scripts.benchmarks.measure import CONDITIONS, HERE, Measurement, Rows, best, check_agreement, earlier, ours, timed

_TRUE_CAVITY = ("fluid={law: bingham, viscosity: 1, yield_stress: 20}", "boundaries.0.value=[1, 0]")
_ITERATIVE, _DIRECT = "solver.linear=iterative", "solver.linear=direct"


def _cost(run: Measurement) -> str:
    return f"{run.seconds:.3g} s, {run.megabytes:,.0f} MB"


def _beside_earlier(name: str, case: str, small: str, *settings: str, ranks: int, agreement: float) -> list[object]:
    """The `small` setting makes a run that only compiles the forms."""
    for run in (earlier, ours):
        run(case, *settings, small)
    before, now = (run(case, *settings, ranks=ranks) for run in (earlier, ours))
    check_agreement(now.answer, before.answer, agreement)
    return [name, now.facts["ranks"], before, now, f"**{before.seconds / now.seconds:.1f}x** as fast"]


def factorization() -> Rows:
    yield ["Bingham cavity, Bn = 20", "Ranks", "Before", "Now", "Result"]
    square = ("cavity", "mesh.rectangle.cells=[2, 2]", *_TRUE_CAVITY, "mesh.rectangle.cells=[128, 128]")
    cube = ("plastic-cube", "mesh.box.cells=[2, 2, 2]", "parameters.n=12", _DIRECT)
    for ranks in range(1, CONDITIONS.most_ranks + 1):
        yield _beside_earlier("128²", *square, ranks=ranks, agreement=1e-7)
        yield _beside_earlier("12³", *cube, ranks=ranks, agreement=1e-7)


def auto() -> Rows:
    yield ["Bingham cube, `linear: auto`", "Ranks", "Before", "Now", "Result"]
    yield _beside_earlier("16³, Bn = 20", "plastic-cube", "parameters.n=2", ranks=2, agreement=1e-5)


def _cubes(*counts: int) -> Rows:
    yield ["Divisions", "Unknowns", "Bn = 20", "Bn = 200"]
    ours("plastic-cube", "parameters.n=2", _ITERATIVE)  # Compiles the forms.
    for count in counts:
        settings = (f"parameters.n={count}", _ITERATIVE)
        runs = [ours("plastic-cube", *settings, f"parameters.Bn={Bn}", ranks=2) for Bn in (20, 200)]
        yield [f"{count}³", f"{runs[0].facts['unknowns']:,}", *(f"{run.steps}, {_cost(run)}" for run in runs)]


def plugs() -> Rows:
    yield from _cubes(8, 16)


def million() -> Rows:
    yield from _cubes(17, 34)


def meshes() -> Rows:
    """The adapted mesh is the last of an adaptive run, and is solved from rest."""
    yield ["Mesh", "Unknowns", "Direct", "Iterative", "Difference in energy", "`auto` takes"]

    def row(name: str, case: str, *settings: str) -> list[object]:
        direct, iterative = (ours(case, *settings, solver, ranks=2) for solver in (_DIRECT, _ITERATIVE))
        check_agreement(iterative.answer, direct.answer, 1e-5)
        checked = timed(["implicitflow", "check", HERE / f"cases/{case}.yaml", *(f"--set={s}" for s in settings)])[2]
        chosen = checked.split(" solver: ")[0].split()[-1]
        costs = _cost(direct), f"{iterative.steps}, {_cost(iterative)}"
        return [
            name,
            f"{direct.facts['unknowns']:,}",
            *costs,
            f"{abs(iterative.answer / direct.answer - 1):.0e}",
            chosen,
        ]

    for case in (("plastic-cube", "parameters.n=2"), ("plastic-bend",)):
        ours(*case, _ITERATIVE)  # Compiles the forms.
    yield row("Cube, 8³", "plastic-cube", "parameters.n=8")
    yield row("Cube, 12³", "plastic-cube", "parameters.n=12")
    yield row("Pipe bend", "plastic-bend")
    yield row("Pipe bend, refined", "plastic-bend", "mesh.refine=1")
    with tempfile.TemporaryDirectory() as kept:
        adapting = ("parameters.n=4", "accuracy={tolerance: 1e-4, max_cells: 8000}")
        ours("plastic-cube", *adapting, ranks=2, may_fail=True, folder=kept)
        yield row(
            "Cube, adapted", "plastic-cube", f"mesh={{file: {kept}/fields.xdmf}}", "boundaries.0.at={where: y == 1}"
        )


def growth() -> Rows:
    yield ["Case", "Cells", "Small", "Large", "Time", "Memory"]

    def adaptive(cells: int) -> Measurement:
        """It ends for want of cells, and so counts as failed."""
        return ours("plastic-cavity", f"accuracy={{tolerance: 1e-6, max_cells: {cells}}}", may_fail=True)

    def divided(case: str, count: int) -> Measurement:
        return ours(case, f"mesh.rectangle.cells=[{count}, {count}]")

    for name, run, sizes, agreement in (
        ("Bingham duct", partial(divided, "duct"), (2, 64, 203), 1e-4),
        ("Bingham cavity that heats itself", partial(divided, "heated"), (8, 32, 101), 5e-2),
        ("Adaptive Bingham cavity, Bn = 200", adaptive, (600, 2_500, 25_000), 1e-2),
    ):
        _, small, large = map(run, sizes)  # The first compiles the forms.
        check_agreement(small.answer, large.answer, agreement)
        ratios = (f"**{ratio:.1f}x**" for ratio in (large.seconds / small.seconds, large.megabytes / small.megabytes))
        yield [name, f"{small.facts['cells']:,} and {large.facts['cells']:,}", small, large, *ratios]


def scalar() -> Rows:
    """The time from the first Newton step to the last, over the steps between, so with no start-up."""
    yield ["Cavity", "Without", "With a temperature", "Result"]
    isothermal = ("scalars=null", "fluid.viscosity=1", "monitors={answer: {max: ux}}")
    cube = (
        "mesh={box: {size: [1, 1, 1], cells: [10, 10, 10]}}",
        "boundaries.0.value=[16*x*(1 - x)*z*(1 - z), 0, 0]",
        _ITERATIVE,
    )
    for name, settings in (("64², direct", ()), ("10³, iterative", cube)):
        runs = best(*(partial(ours, "heated", *settings, *changes) for changes in (isothermal, ())), rounds=2)
        steps = [(marks[-1] - marks[0]) / (len(marks) - 1) for marks in (run.marks("Newton") for run in runs)]
        cells = [
            f"{step:.2f} s in each of {run.facts['newton_iterations']}" for step, run in zip(steps, runs, strict=True)
        ]
        yield [name, *cells, f"**{steps[1] / steps[0]:.1f}x** as long"]


TABLES = (scalar, factorization, auto, plugs, million, meshes, growth)
