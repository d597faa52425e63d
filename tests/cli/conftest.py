import pytest
import yaml

from spatialfx import cli
from tests.runs import small


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def data(tmp_path_factory):
    return small.data_words(tmp_path_factory.mktemp("inputs") / "my data, é=1")


@pytest.fixture
def call(capsys):
    """Runs a command, checks its status, and returns what it printed."""

    def call(*words, status=0):
        capsys.readouterr()
        returned = cli.run([str(word) for word in words])
        printed = capsys.readouterr()
        assert returned == status, printed
        return printed.err if status == 2 else printed.out

    return call


@pytest.fixture
def config(call):
    return lambda *words: yaml.safe_load(call("fit", *words, "--cfg", "job"))
