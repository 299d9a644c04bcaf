import shutil

import pytest
from harness import finished
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=25)
settings.load_profile("seeded")
# Their runs build the report's figures but do not rasterise them, which takes a second a run.
UNDRAWN = {
    "algorithms",
    "api",
    "collecting",
    "commands",
    "envs",
    "evaluation",
    "explorers",
    "learners",
}


@pytest.fixture(autouse=True)
def undrawn(request, monkeypatch):
    if request.path.parent.name in UNDRAWN:
        monkeypatch.setattr("vox_lib.report.figures.png", lambda figure: b"")


@pytest.fixture(scope="session")
def lock_run(tmp_path_factory):
    """A finished lock of horizon 3. Tests must not change it."""
    return finished(tmp_path_factory.mktemp("lock") / "run")


@pytest.fixture
def lock_copy(lock_run, tmp_path):
    return shutil.copytree(lock_run, tmp_path / "copy")
