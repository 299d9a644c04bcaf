import gc
import shutil
from contextlib import ExitStack
from unittest import mock

import pytest
import scratch
from harness import TESTS, finished, undrawn
from hypothesis import settings

from vox_lib.cli.startup import collect_garbage_seldom

collect_garbage_seldom()
settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=25)
settings.load_profile("seeded")
UNDRAWN = {
    "algorithms",
    "api",
    "envs",
    "evaluation",
    "explorers",
    "findings",
    "models",
    "verdict",
}


def pytest_collection_modifyitems(items):
    """The long tests go first, so that no process is left alone with one at the end."""
    items.sort(key=lambda item: item.get_closest_marker("long") is None)


def pytest_collection_finish():
    gc.freeze()  # Else every full collection walks all that torch and the like have imported.


@pytest.fixture(scope="session", autouse=True)
def memory_given_back(request, tmp_path_factory):
    """After a failure the files stay, to be looked at."""
    yield
    if scratch.in_memory() and not request.session.testsfailed:
        shutil.rmtree(tmp_path_factory.getbasetemp(), ignore_errors=True)


@pytest.fixture(autouse=True)
def bare_projects(request):
    """The tests in those folders look at no picture, and need no git repository."""
    with ExitStack() as patches:
        if request.path.relative_to(TESTS).parts[0] in UNDRAWN:
            patches.enter_context(undrawn())
            no_git = mock.Mock(which=lambda program: None)
            patches.enter_context(mock.patch("vox_lib.project.scaffold.shutil", no_git))
        yield


@pytest.fixture(scope="session")
def lock_run(tmp_path_factory):
    """A finished lock of horizon 3. Tests must not change it."""
    return finished(tmp_path_factory.mktemp("lock") / "run")


@pytest.fixture
def lock_copy(lock_run, tmp_path):
    return shutil.copytree(lock_run, tmp_path / "copy")
