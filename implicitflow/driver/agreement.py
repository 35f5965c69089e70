"""All ranks get the same case, or the same error."""

from collections.abc import Callable

from implicitflow.case.schema import Case
from implicitflow.errors import InputError
from implicitflow.parallel import Comm, together


def agreed_case(comm: Comm, load: Callable[[], Case]) -> Case:
    """Each rank loads the case and its tables itself, and one node may lack a file or hold another copy of it."""
    with together(comm):
        case = load()
    digests = comm.allgather({name: table.digest for name, table in case.scope.tables.items()})
    for name in sorted(set().union(*digests)):
        if len({each.get(name) for each in digests}) > 1:
            message = "the ranks read different values from this file; put it on a file system that all nodes see"
            raise case.source.locate(InputError(message, ("tables", name, "file")))
    return case
