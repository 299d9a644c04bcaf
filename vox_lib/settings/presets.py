"""Named starting points for params.yaml: changes to the defaults, by dotted key."""

from typing import Any

# Each departure from the paper that is a setting, with the value that turns it off.
TO_THE_LETTER: dict[str, Any] = {
    "collect.balance": False,
    "replearn.warm_start": False,
    "replearn.borrow": False,
    "spanner.lin_opt": "psdp",
    "spanner.lin_est": "estvec",
    "spanner.regression": "class",
    "spanner.restart": True,
    "spanner.top_up": False,
    "cover.latest": 0.0,
    "cover.weights": "uniform",
}

PRESETS: dict[str, dict[str, Any]] = {
    "lock": {},
    "paper": {
        **TO_THE_LETTER,
        "horizon": 5,
        "env.kwargs": {"actions": 4},
        "collect.episodes": 4000,
        "features.dim": 3,
        "features.steps": 400,
        "replearn.iterations": 6,
        "replearn.search_steps": 150,
        "spanner.psdp_episodes": 2000,
        "spanner.estvec_episodes": 2000,
        "spanner.epsilon": 0.02,
        "plan.method": "psdp",
        "plan.regression": "class",
        "plan.episodes": 4000,
    },
    "lock25": {"horizon": 25, "collect.episodes": 70},
    "lock100": {"horizon": 100, "collect.episodes": 100, "evaluate.episodes": 200},
    "lock-coins": {"horizon": 25, "env.kwargs": {"coins": 10}, "collect.episodes": 2000},
    "lock-images": {"horizon": 10, "env.id": "vox/ImageLock-v0", "collect.episodes": 2000},
    "lock-bits": {
        "horizon": 25,
        "env.kwargs": {"coins": 10, "flip": 0.1},
        "collect.episodes": 1000,
    },
    "smooth": {"env.id": "vox/Smooth-v0", "collect.episodes": 4000},
    "signed": {
        "horizon": 15,
        "env.id": "vox/Signed-v0",
        "collect.episodes": 3000,
        "evaluate.episodes": 5000,
    },
    "lake": {"horizon": 10, "env.id": "FrozenLake-v1", "collect.episodes": 2000},
    "lake8x8": {"horizon": 20, "env.id": "FrozenLake8x8-v1", "collect.episodes": 3000},
    "doorkey": {
        "horizon": 16,
        "env.id": "minigrid:MiniGrid-DoorKey-5x5-v0",
        "env.wrappers": ["minigrid.wrappers:FullyObsWrapper"],
        "collect.episodes": 5000,
    },
}
