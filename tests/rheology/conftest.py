import pytest

from implicitflow.rheology.measurements import read_measurements


@pytest.fixture
def read(tmp_path):
    def read(text, columns=None, encoding="utf-8", **options):
        (tmp_path / "data.csv").write_bytes(text.encode(encoding))
        return read_measurements(tmp_path / "data.csv", columns, **options)

    return read
