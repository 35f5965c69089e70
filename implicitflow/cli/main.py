"""The entry to the `implicitflow` command. It imports next to nothing, so that a run hears a signal from its start."""

import sys
from contextlib import nullcontext

from implicitflow.interruption import Interruption


def main() -> None:
    arguments, interruption = sys.argv[1:], Interruption()
    with interruption.listening() if arguments[:1] == ["run"] else nullcontext():
        from implicitflow.cli.commands import execute

        execute(arguments, interruption)
