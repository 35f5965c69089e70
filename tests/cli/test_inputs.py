"""All ranks get the same case, or the same error. A folder for each rank stands for a node's own disk."""

import pytest

from implicitflow import InputError, run
from implicitflow.cli.inputs import shared_case
from implicitflow.parallel import world
from tests.support import channel, write_case

pytestmark = pytest.mark.ranks


@pytest.fixture
def case_file(tmp_path):
    return write_case(tmp_path / "case.yaml", channel(drop="f(0.5)") | {"tables": {"f": "f.csv"}})


def test_a_table_that_one_rank_lacks_is_an_error_on_all(case_file):
    comm = world()
    if comm.rank < comm.size - 1:
        case_file.with_name("f.csv").write_text("0,1\n1,3\n")
    with pytest.raises(InputError, match=r"tables\.f\.file"):
        shared_case(comm, case_file, [])


def test_copies_of_a_table_must_agree(case_file):
    comm = world()
    case_file.with_name("f.csv").write_text("0,1\n1,3\n")
    assert shared_case(comm, case_file, []).scope.tables["f"](0.5) == 2
    if comm.size > 1:
        case_file.with_name("f.csv").write_text(f"0,1\n1,{3 + comm.rank}\n")
        with pytest.raises(InputError, match="the ranks read different values"):
            shared_case(comm, case_file, [])


def test_a_case_file_that_one_rank_lacks_is_an_error_on_all_that_call_run(case_file, folder):
    comm = world()
    case_file.with_name("f.csv").write_text("0,1\n1,3\n")
    if comm.rank == comm.size - 1:
        case_file.unlink()
    with pytest.raises(InputError, match=r"case\.yaml"):
        run(case_file, folder)
