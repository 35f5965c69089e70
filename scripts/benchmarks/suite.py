"""The benchmarks. Each gives the rows of one table in docs/performance.md."""

import argparse
import itertools
import statistics
import tempfile
from functools import partial

from scripts.benchmarks import solvers, unsteady
from scripts.benchmarks.measure import CONDITIONS, Measurement, Rows, best, check_agreement, ours, peer, timed
from scripts.cavity_limit import CONVERGED
from scripts.pages import fill, table

COUETTE_Q = 0.19704
"""Q(0.05) for Bn = 2, from finite volumes in one dimension with 1600 cells and 4000 steps."""
DUCT_Q = 0.0100949
"""The flow rate of a unit square duct at unit gradient and viscosity, with the yield stress 0.15."""


def _ratio(value: float, word: str = "faster") -> str:
    return f"**{value:.1f}x** {word}"


def _divisions(count: int) -> str:
    return f"mesh.rectangle.cells=[{count}, {count}]"


def _step_seconds(run: Measurement) -> float:
    return statistics.median(b - a for a, b in itertools.pairwise(run.marks("Newton")))


def peers() -> Rows:
    yield ["Work", "Peer", "The peer's run", "Ours", "Result"]
    peer("activated", 2, 0)  # Compiles the forms.
    (before,), theirs = best(partial(ours, "activated"), rounds=2), peer("activated", 32, 100)
    mine = min(before, ours("activated"), key=lambda run: run.seconds)
    check_agreement(mine.answer, theirs.answer, 1e-5)
    yield [
        "Activated cavity, Scott-Vogelius 32²",
        "DOLFINx, the paper's recipe",
        theirs,
        mine,
        _ratio(theirs.seconds / mine.seconds),
    ]

    # `preonly` rules out old factors, so each of our steps assembles, factorises and solves, as the peer's do.
    settings = (_divisions(64), "parameters.delta_s=0.1", "parameters.M=102", "solver.petsc.ksp_type=preonly")
    mine, theirs = best(partial(ours, "activated", *settings), partial(peer, "activated", 64, 2), rounds=2)
    check_agreement(mine.answer, theirs.answer, 1e-5)
    steps = theirs.facts["step_seconds"], _step_seconds(mine)
    sides = [f"{step:.2f} s, {run.megabytes:.0f} MB" for step, run in zip(steps, (theirs, mine), strict=True)]
    result = f"{_ratio(steps[0] / steps[1])}. {_ratio(theirs.megabytes / mine.megabytes, 'less memory')}"
    yield ["One Newton step, Scott-Vogelius 64²", "DOLFINx, monolithic", *sides, result]

    count = next(n for n in range(40, 400, 5) if abs(peer("couette", n).answer - COUETTE_Q) <= 2e-4)
    mine, theirs = best(partial(ours, "couette", "time.tolerance=1e-2"), partial(peer, "couette", count))
    check_agreement(mine.answer, COUETTE_Q, 2e-4 / COUETTE_Q)
    sides = [f"{theirs}, {count} time steps", f"{mine}, {mine.facts['steps']} time steps"]
    yield [
        "Couette cessation, Q(0.05) to 2e-4",
        "DOLFINx, two fields, Euler",
        *sides,
        _ratio(theirs.seconds / mine.seconds),
    ]

    mine, theirs = best(partial(ours, "cavity"), partial(peer, "ngsolve"))
    check_agreement(mine.answer, theirs.answer, 1e-4)
    yield [
        "Regularised Bingham cavity, 64²",
        "NGSolve, two fields",
        theirs,
        mine,
        _ratio(theirs.seconds / mine.seconds),
    ]

    two, one = best(*(partial(ours, "cavity", _divisions(192), ranks=ranks) for ranks in (2, 1)), rounds=2)
    check_agreement(two.answer, one.answer, 1e-8)
    yield ["The same at 192², on two ranks", "Ourselves on one", one, two, _ratio(one.seconds / two.seconds)]

    small, large = ours("cavity"), ours("cavity", _divisions(203))
    check_agreement(large.answer, small.answer, 1e-2)
    time, memory = large.seconds / small.seconds, large.megabytes / small.megabytes
    result = f"**{time:.1f}x** the time, **{memory:.1f}x** the memory"
    yield [
        "Ten times the cells, 203²",
        "Ourselves at 64²",
        small,
        large,
        result,
    ]


def adaptive() -> Rows:
    """The Bn = 200 cavity's least stream function."""
    yield ["Run", "Cells", "Error", "Cost", "Beside the first"]

    def row(name: str, run: Measurement, verdict: str = "") -> list[object]:
        return [name, f"{run.facts['cells']:,}", f"{run.answer / CONVERGED[200] - 1:+.2%}", run, verdict]

    ours("plastic-cavity", "accuracy=0.2")  # Compiles the forms.
    with tempfile.TemporaryDirectory() as kept:
        first, loose = best(*(partial(ours, "plastic-cavity", f"accuracy={tolerance}") for tolerance in (1e-3, 1e-2)))
        ours("plastic-cavity", "accuracy=1e-3", folder=kept)
        (cold,) = best(partial(ours, "plastic-cavity", f"mesh={{file: {kept}/fields.xdmf}}"))
    check_agreement(first.answer, CONVERGED[200], 1e-3)
    check_agreement(cold.answer, first.answer, 1e-6)
    yield row("`accuracy: 1e-3`, from 8²", first)
    yield row("`accuracy: 1e-2`", loose, f"**{first.seconds / loose.seconds:.1f}x** faster")
    yield row("The first run's last mesh, from rest", cold, f"**{first.seconds / cold.seconds:.1f}x** faster")
    for count in range(128, 320, 32):
        uniform = ours("plastic-cavity", _divisions(count))
        if abs(uniform.answer / CONVERGED[200] - 1) <= 1e-3:
            yield row(f"Uniform, {count}²", uniform, f"**{uniform.seconds / first.seconds:.1f}x** slower")
            return


def duct() -> Rows:
    """Both have 32 divisions, the fewest multiple of 8 with which either meets the tolerance."""
    yield ["A 3D slab, one cell thick", "`geometry: duct`", "Result"]
    for name in ("slab", "duct"):
        ours(name, "parameters.n=2")  # Compiles the forms.
    slab, section = best(partial(ours, "slab"), partial(ours, "duct"), rounds=2)
    for run in (slab, section):
        check_agreement(run.answer, DUCT_Q, 1e-4)
    yield [slab, section, _ratio(slab.seconds / section.seconds)]


def overheads() -> Rows:
    yield ["What", "Measured"]
    yield ["`--help`", f"{min(timed(['implicitflow', '--help'])[0] for _ in range(5)):.2f} s"]
    brief = ("time={end: 1e-4, step: 1e-4}",)
    with tempfile.TemporaryDirectory() as cache:
        first, again = (ours("couette", *brief, IMPLICITFLOW_CACHE=cache) for _ in range(2))
        other = ours("couette", *brief, "parameters.Bn=3", "initial=[2 - y, 0]", IMPLICITFLOW_CACHE=cache)
    yield ["A small case, one time step, from start to exit", f"{again.seconds:.2f} s"]
    yield ["The same with other numbers in it", f"{other.seconds:.2f} s"]
    yield ["The same with an empty compile cache", f"{first.seconds:.2f} s"]
    plain, drawn = best(partial(ours, "cavity"), partial(ours, "cavity", "output.report=true"), rounds=2)
    yield ["`report.html` for the 64² cavity", f"{drawn.seconds - plain.seconds:.1f} s"]
    tiny = ("mesh.rectangle.cells=[2, 8]", "parameters.Bn=0")
    short, long = (ours("couette", *tiny, f"time.step={0.05 / steps}") for steps in (1_000, 10_000))
    yield ["Peak memory after 1,000 and 10,000 steps", f"{short.megabytes:.0f} MB and {long.megabytes:.0f} MB"]


def thresholds() -> Rows:
    yield ["Cavity", "Bn = 2", "Bn = 20", "Bn = 200"]
    true = "fluid={{law: bingham, viscosity: 1, yield_stress: {}}}"
    for count in (16, 32, 64, 128):
        runs = [
            ours("cavity", _divisions(count), true.format(Bn), "boundaries.0.value=[1, 0]", ranks=2)
            for Bn in (2, 20, 200)
        ]
        yield [f"{count}²", *(f"{run.facts['newton_iterations']} in {run.seconds:.1f} s" for run in runs)]
    for count in (6, 12):
        settings = (f"parameters.n={count}", "convection=false", "boundaries.0.value=[1, 0, 0]")
        runs = [ours("carreau-3d", *settings, true.format(Bn), ranks=2) for Bn in (2, 20, 200)]
        yield [f"{count}³", *(f"{run.facts['newton_iterations']} in {run.seconds:.1f} s" for run in runs)]


def scale() -> Rows:
    yield ["Divisions", "Unknowns", "Solver", "Run", "Krylov steps per Newton step"]
    runs = {}
    for count, linear in (
        (8, "iterative"),
        (16, "iterative"),
        (32, "iterative"),
        (34, "iterative"),
        (25, "iterative"),
        (25, "direct"),
    ):
        run = runs[count, linear] = ours("carreau-3d", f"parameters.n={count}", f"solver.linear={linear}", ranks=2)
        krylov = (
            f"{run.facts['linear_iterations'] / run.facts['newton_iterations']:.1f}" if linear == "iterative" else ""
        )
        yield [f"{count}³", f"{run.facts['unknowns']:,}", linear, run, krylov]
    check_agreement(runs[25, "iterative"].answer, runs[25, "direct"].answer, 1e-7)
    yield ["", "", "", _ratio(runs[25, "direct"].seconds / runs[25, "iterative"].seconds, "faster than MUMPS"), ""]


SUITE = {
    benchmark.__name__: benchmark
    for benchmark in (peers, *unsteady.TABLES, adaptive, duct, overheads, thresholds, scale, *solvers.TABLES)
}


def show(name: str, rows: Rows, *, write: bool) -> None:
    """Print each row as it is measured. With `write`, the table then replaces the one of that name in the manual."""
    measured = []
    for row in rows:
        print(" | ".join(map(str, row)).replace("**", ""), flush=True)
        measured.append(row)
    if write:
        fill("performance.md", {name: table(list(map(str, measured[0])), measured[1:])})


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/benchmark")
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(SUITE)}; all by default")
    parser.add_argument("--write", action="store_true", help="put the tables into docs/performance.md")
    parser.add_argument("--against", default=CONDITIONS.against, help="the checkout or the commit to compare with")
    parser.add_argument("--one-rank", action="store_true", help="run nothing on two ranks")
    parser.add_argument("--processor-time", action="store_true", help="for a busy machine, with --one-rank")
    options = parser.parse_args()
    CONDITIONS.against, CONDITIONS.processor_time = options.against, options.processor_time
    CONDITIONS.most_ranks = 1 if options.one_rank else 2
    for name in options.names or SUITE:
        benchmark = SUITE.get(name) or parser.error(f"there is no benchmark '{name}'")
        show(name, benchmark(), write=options.write)


if __name__ == "__main__":
    main()
