import json
import os
import shutil
import sys
from dataclasses import dataclass

import pytest
from hypothesis import settings

from app.cli.main import main
from db.store import Store
from db.upgrade import copy_database
from tests.support import SHARED_DATA

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def _keep_to_loopback(event, arguments):
    """The manual's examples name instruments' addresses, and no test may ever reach for one."""
    if event in ("socket.connect", "socket.sendto") and isinstance(arguments[1], tuple):
        assert arguments[1][0] in ("127.0.0.1", "localhost", "::1"), f"left loopback: {arguments}"


sys.addaudithook(_keep_to_loopback)


@pytest.fixture(scope="session", autouse=True)
def _session_home(tmp_path_factory):
    """Fixtures wider than one test must not reach the user's own files either."""
    os.environ["CELLBENCH_HOME"] = str(tmp_path_factory.mktemp("home"))
    os.environ.pop("CELLBENCH_DB", None)


@pytest.fixture(autouse=True)
def home(tmp_path_factory, monkeypatch):
    folder = tmp_path_factory.mktemp("home")
    monkeypatch.setenv("CELLBENCH_HOME", str(folder))
    return folder


@pytest.fixture(scope="session")
def shared_data():
    if not SHARED_DATA.is_dir():
        pytest.skip("the measured data in ../shared/data are absent")
    return SHARED_DATA


@pytest.fixture(scope="session")
def _empty_database(tmp_path_factory):
    with Store(tmp_path_factory.mktemp("empty") / "empty.db") as empty:
        copy_database(empty.path, whole := empty.path.with_name("whole.db"))
    return whole


@pytest.fixture
def store(home, _empty_database):
    """The default database, which `cli` uses too."""
    shutil.copyfile(_empty_database, home / "cellbench.db")
    with Store(home / "cellbench.db") as opened:
        yield opened


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)

    @property
    def refusal(self):
        assert self.status != 0, self.out
        assert "unexpected error" not in self.err, self.err
        return self.err


@pytest.fixture
def cli(capsys):
    """Runs `cellbench ...` in this process."""

    def run(*arguments):
        capsys.readouterr()
        status = main([str(argument) for argument in arguments])
        return Outcome(status, *capsys.readouterr())

    return run
