import pytest

from velocityctl import DataDictionary


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("logs") / "log"


@pytest.fixture(scope="module")
def load(path):
    def load(content, states="y", inputs="u", **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return DataDictionary.from_file(path, states, inputs, **options)

    return load
