import pytest

from tideover.traces.reading import read_series


@pytest.fixture
def read(tmp_path):
    """Read text, lines or bytes as the file `data.csv`."""

    def run(content, **options):
        if isinstance(content, list):
            content = "\n".join(content) + "\n"
        path = tmp_path / "data.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_series(path, **options)

    return run
