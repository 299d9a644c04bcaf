"""`rollouts.address`, on a real Ray head and a second node, both on loopback."""

import subprocess
import sys
import tempfile

import pytest
from harness import ENVIRON, change, command, fingerprint, project

# The dashboard's process is never started: it would ask cloud metadata services where it runs.
NODES = """
import sys
from unittest import mock
from ray.cluster_utils import Cluster

with mock.patch("ray._private.node.Node.start_api_server"):
    small = {"node_ip_address": "127.0.0.1", "object_store_memory": 100_000_000}
    cluster = Cluster()
    cluster.add_node(num_cpus=0, include_dashboard=False, temp_dir=sys.argv[1], **small)
    cluster.add_node(num_cpus=2, **small)
    print(cluster.address, flush=True)
    sys.stdin.read()
    cluster.shutdown()
"""
ENV = """
import os
from pathlib import Path

import gymnasium as gym


class Safe(gym.Env):
    observation_space = gym.spaces.Discrete(4)
    action_space = gym.spaces.Discrete(3)

    def __init__(self, marks):
        self.marks, self.secret = Path(marks), Path("maps/secret.txt").read_text()

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.right = 0
        if "RAY_JOB_ID" in os.environ and not Path("params.yaml").exists():
            if (self.marks / "die").exists():
                (self.marks / "die").unlink(missing_ok=True)
                os._exit(9)
            (self.marks / "played elsewhere").touch()
        return 0, {}

    def step(self, action):
        slips = self.np_random.random() < 0.1
        self.right = self.right + 1 if str(action) == self.secret[self.right] and not slips else 0
        return self.right, float(self.right == 2), self.right == 2, False, {}


gym.register("Safe-v0", entry_point=Safe)
"""


@pytest.fixture
def address(tmp_path_factory):
    private = {"RAY_USAGE_STATS_ENABLED": "0", "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
    with (
        tempfile.TemporaryDirectory() as logs,  # Ray's sockets need a short path.
        subprocess.Popen(
            [sys.executable, "-c", NODES, f"{logs}/ray"],
            cwd=tmp_path_factory.mktemp("nodes"),
            env=ENVIRON | private | {"RAY_TMPDIR": logs},  # Ray notes the address in its ray/.
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        ) as nodes,
    ):
        found = nodes.stdout.readline().strip()
        assert found.startswith("127.0.0.1:")
        yield found


@pytest.mark.long
def test_a_cluster_gets_the_files_and_writes_a_local_runs_bytes(tmp_path, address):
    changes = {"horizon": 2, "collect.episodes": 600, "env.files": ["maps"]}
    local, remote = (
        project(tmp_path / name, "mine:Safe-v0", changes, marks=str(tmp_path)) for name in "ab"
    )
    change(remote, {"rollouts.backend": "ray", "rollouts.address": address})
    (tmp_path / "die").touch()
    for root in (local, remote):
        (root / "maps").mkdir()
        (root / "maps/secret.txt").write_text("21")
        (root / "mine.py").write_text(ENV)
        command(root, "vox", "run", cold=root == remote)
        assert (tmp_path / "played elsewhere").exists() == (root == remote)
    assert not (tmp_path / "die").exists()
    assert fingerprint(remote) == fingerprint(local)
