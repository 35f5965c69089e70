"""Count what each strategy, safeguard and constant of the nonlinear solver earns.

    python -m scripts.ablate_solver screen         solve all the random draws, and list the stubborn ones
    python -m scripts.ablate_solver parts          switch off one part at a time
    python -m scripts.ablate_solver constants      halve and double each constant
    python -m scripts.ablate_solver constants _FLAT LOOSE

The last two print a table of failures and Newton steps. The figures beside the constants in `solvers/nonlinear`,
and the table in docs/method.md, come from it.
"""

import argparse
import importlib
import math
import pkgutil
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np

from implicitflow import load_case
from implicitflow.discretization.problem import Problem
from implicitflow.meshing.build import build_domain
from implicitflow.parallel import world
from implicitflow.solvers import nonlinear
from implicitflow.solvers.controller import SolveController
from implicitflow.solvers.linear.options import PetscOptions
from implicitflow.solvers.linear.system import LinearSystem
from implicitflow.solvers.nonlinear import strategies
from implicitflow.solvers.progress import Listener, NotConverged, SolverStatistics
from scripts.hard_cases import HARD_CASES, MISLEADING_LOADS, random_cavity, random_fluid

type Changes = Mapping[str, Any]
"""New values for some constants, each named as `module.NAME`."""

AT_REST = 1e-9
"""What the regularisation leaves of the speed, in the cases that do not flow."""
MODULES = {
    module.name: importlib.import_module(f"{nonlinear.__name__}.{module.name}")
    for module in pkgutil.iter_modules(nonlinear.__path__)
}
SAMPLE = {f"channel {seed}": random_fluid(seed) for seed in (0, 3, 8, 13)} | {
    name: HARD_CASES[name]
    for name in [
        "cavity, Re 1000",
        "cavity, Re 5000",
        "Bingham cavity, Bn 2",
        "Bingham cavity, Bn 200",
        "Bingham cavity, Bn 2, Re 2000",
        "Bingham channel, just yielded",
        "activated cavity, Re 30",
        "thickening cavity, Re 500",
        "thinning cavity, Re 100",
        "stick-slip channel",
        "cessation",
        "load just passes the yield stress",
        "load falls on a Bingham fluid",
        "leap in the density",
    ]
}
"""Few enough to be solved a hundred times over."""
STUBBORN = {
    **{f"channel {seed}": random_fluid(seed) for seed in (81, 219, 581)},
    **{f"cavity {seed}": random_cavity(seed) for seed in (46, 103, 117, 135, 295)},  # These need a retry.
    **{f"cavity {seed}": random_cavity(seed) for seed in (99, 106, 127, 205, 219, 243, 289, 339, 387)},
}
"""Those draws that have needed a second strategy or a retry, or that fail."""
CASE_SETS = {"sample": SAMPLE, "hard": HARD_CASES, "stubborn": STUBBORN, "misleading": MISLEADING_LOADS}
SAFEGUARDS: dict[str, Changes] = {
    "more than one solve for the scales": {"cold_start._MOST_SOLVES": 1},
    "stages of the regularisation": {"stages._REDUCTION": 1e12, "stages._LEAST_REDUCTION": math.inf},
    "retrying a stage of the regularisation": {"stages._LEAST_REDUCTION": math.inf},
    "stages of the inertia": {"stages._FREE_REYNOLDS": math.inf},
    "retrying a stage of the inertia": {"stages._LEAST_GROWTH": math.inf},
    "the line search": {"line_search._FLAT": math.inf},
    "the test for divergence": {"stopping._LARGE": math.inf},
}


class Outcome(NamedTuple):
    steps: int
    velocity: np.ndarray | None
    """None after a failure."""
    fell_back: bool


def problem_of(settings: dict) -> Problem:
    case = load_case(settings)
    return Problem(case, build_domain(case, world()))


def attempt(problem: Problem, changes: Changes) -> Outcome:
    statistics, log = SolverStatistics(), []
    with ExitStack() as stack:
        for name, value in changes.items():
            module, constant = name.split(".")
            stack.enter_context(patch.object(MODULES[module], constant, value))
        options = stack.enter_context(closing(PetscOptions({})))
        linear = LinearSystem(problem, options, statistics)
        controller = SolveController(strategies.NonlinearSolver(linear, Listener(detail=log.append)))
        try:
            velocity = final_velocity(controller)
        except NotConverged:
            velocity = None
    return Outcome(statistics.newton_iterations, velocity, any("starting again" in line for line in log))


def final_velocity(controller: SolveController) -> np.ndarray:
    stepper = controller.stepper
    if stepper is None:
        return controller.solve_steady().fields["velocity"]
    stepper.start()
    while not stepper.finished:
        stepper.advance()
    return stepper.states[-1].fields["velocity"]


def without_each_strategy() -> Iterator[tuple[str, Changes]]:
    for name, listed in vars(strategies).items():
        if name.startswith("FROM_") and len(listed) > 1:
            for strategy in listed:
                others = [other for other in listed if other is not strategy]
                yield strategy.__name__, {f"strategies.{name}": others}


def halved_and_doubled(wanted: list[str]) -> Iterator[tuple[str, Changes]]:
    """Of every number with an upper-case name. One that another module imports is changed there too."""
    for module_name, module in MODULES.items():
        for name, value in vars(module).items():
            if not name.isupper() or not isinstance(value, int | float) or (wanted and name not in wanted):
                continue
            owners = [module_name]
            if not name.startswith("_"):
                owners = [other for other in MODULES if hasattr(MODULES[other], name)]
            if module_name == owners[0]:
                for changed in (value // 2 if isinstance(value, int) else value / 2, value * 2):
                    yield f"{module_name}.{name} = {changed:g}", {f"{owner}.{name}": changed for owner in owners}


def compared(outcomes: Mapping[str, Outcome], baseline: Mapping[str, Outcome]) -> list[str]:
    """Steps are compared on the cases that both solve, since a failure may be cheap."""
    solved = {name for name, outcome in outcomes.items() if outcome.velocity is not None}
    solved_before = {name for name, outcome in baseline.items() if outcome.velocity is not None}
    both = solved & solved_before
    steps, steps_before = (sum(run[name].steps for name in both) for run in (outcomes, baseline))
    lost, won = sorted(solved_before - solved), sorted(solved - solved_before)
    moved = sorted(name for name in both if differ(outcomes[name].velocity, baseline[name].velocity))
    return [counted(lost), counted(won), f"{steps - steps_before:+} of {steps_before}", counted(moved)]


def differ(velocity: np.ndarray, other: np.ndarray) -> bool:
    """By a hundred times the solver's tolerance."""
    return bool(np.abs(velocity - other).max() > 1e-6 * np.abs(other).max() + AT_REST)


def counted(names: list[str]) -> str:
    return f"{len(names)}: {'; '.join(names[:4])}" if names else "0"


def screen() -> None:
    """Solve every draw, and list those that need a second strategy or fail."""
    families = {"channel": (random_fluid, range(600)), "cavity": (random_cavity, range(400))}
    for family, (make, seeds) in families.items():
        steps = 0
        for seed in seeds:
            outcome = attempt(problem_of(make(seed)), {})
            steps += outcome.steps
            if outcome.fell_back or outcome.velocity is None:
                print(f"{family} {seed}: {outcome.steps} steps{', failed' * (outcome.velocity is None)}", flush=True)
        print(f"{len(seeds)} draws of a {family}: {steps} Newton steps")


def measure(variants: Mapping[str, Changes], cases: Mapping[str, dict]) -> None:
    problems = {name: problem_of(case) for name, case in cases.items()}
    baseline = {name: attempt(problem, {}) for name, problem in problems.items()}
    failed = [name for name, outcome in baseline.items() if outcome.velocity is None]
    print(f"{len(cases)} cases. Failures with the solver as it is: {counted(failed)}\n")
    print("| Change | Cases lost | Cases won | Newton steps | Answers changed |\n|---|---|---|---|---|")
    for label, changes in variants.items():
        outcomes = {name: attempt(problem, changes) for name, problem in problems.items()}
        print("|", " | ".join([label, *compared(outcomes, baseline)]), "|", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("what", choices=["screen", "parts", "constants"])
    parser.add_argument("names", nargs="*", help="only these parts or constants")
    parser.add_argument("--cases", choices=CASE_SETS, default="sample")
    arguments = parser.parse_args()
    cases = CASE_SETS[arguments.cases]
    if arguments.what == "screen":
        screen()
    elif arguments.what == "parts":
        parts = dict(without_each_strategy()) | SAFEGUARDS
        measure({name: parts[name] for name in arguments.names or parts}, cases)
    else:
        measure(dict(halved_and_doubled(arguments.names)), cases)


if __name__ == "__main__":
    main()
