"""The ways a run can end early, each with its exit code."""

type Key = tuple[str | int, ...]


class ImplicitflowError(Exception):
    """An outcome that is reported as a plain message. Every rank raises it together."""

    exit_code = 1


class InputError(ImplicitflowError, ValueError):
    """The case, a file it names or the command line is wrong."""

    exit_code = 2

    def __init__(self, message: str, key: Key = (), place: str = "") -> None:
        super().__init__(message, key, place)
        self.message = message
        self.key = key
        self.place = place

    def __str__(self) -> str:
        return ": ".join(part for part in (self.place, ".".join(map(str, self.key)), self.message) if part)


class SolveError(ImplicitflowError):
    """The solver did not reach an answer."""


class OutputError(ImplicitflowError):
    """The results could not be written."""
