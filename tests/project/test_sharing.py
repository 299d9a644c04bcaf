"""What teammates and other machines get: a group's cache, linked folders and shipped files."""

import stat
from types import SimpleNamespace

import pytest
from harness import project

from vox_lib.errors import VoxError
from vox_lib.project.code.digests import environment_code, shipment
from vox_lib.project.dvc_cache import Cache
from vox_lib.project.dvc_file import Added
from vox_lib.rollouts import cluster
from vox_lib.settings.schema import Env, Settings


def test_a_groups_cache_is_writable_by_the_group(tmp_path):
    root = project(tmp_path)
    with (root / ".dvc/config").open("a") as config:
        config.write("[cache]\n    shared = group\n")
    Cache(root).keep("recipe", {}, "digest", [])
    ours = [root / ".dvc/cache/vox", *(root / ".dvc/cache/vox").rglob("*")]
    assert len(ours) == 3 and all(path.stat().st_mode & stat.S_IWGRP for path in ours)


def test_a_change_behind_a_linked_folder_is_seen(tmp_path):
    for name in ("maps", "elsewhere"):
        (tmp_path / name).mkdir()
    (tmp_path / "maps/linked").symlink_to(tmp_path / "elsewhere")
    (tmp_path / "elsewhere/back").symlink_to(tmp_path / "maps")
    digests = set()
    for text in ("one", "two"):
        (tmp_path / "elsewhere/level.txt").write_text(text)
        digests.add(environment_code(Env(files=["maps"]), tmp_path, Added())["file:maps"])
    assert len(digests) == 2


def test_a_shipped_file_keeps_its_run_bit(tmp_path, monkeypatch):
    for name, mode in {"engine": 0o755, "notes": 0o644}.items():
        (tmp_path / name).touch(mode)
    shipped = shipment(Settings(env=Env(files=["engine", "notes"])), tmp_path)
    monkeypatch.setattr("ray.get", lambda reference: reference)
    monkeypatch.setattr(cluster, "_unpacked", {})
    folder = cluster._unpack("version", shipped)
    assert [p.name for p in folder.iterdir() if p.stat().st_mode & stat.S_IXUSR] == ["engine"]


@pytest.mark.parametrize("loss", ["NodeDiedError", "OutOfMemoryError"])
def test_a_lost_node_or_a_killed_worker_is_retried_and_then_named(loss):
    from ray import exceptions

    def played(failures):
        outcomes = iter([None] * failures + ["episodes"])

        def get(outcome):
            if outcome is None:
                raise getattr(exceptions, loss)("lost")
            return outcome

        backend = object.__new__(cluster.Cluster)
        backend._ray, backend._setup = SimpleNamespace(get=get, exceptions=exceptions), None
        backend._task = SimpleNamespace(remote=lambda setup, job, chunk: next(outcomes))
        return list(backend._play_whole(["chunk"]))

    assert played(2) == ["episodes"]
    with pytest.raises(VoxError, match="died 3 times"):
        played(3)
