"""RL Baselines3 Zoo's tuned settings, from the files in hyperparams/ of rl_zoo3 2.9.2."""

from typing import Any, NamedTuple


class Entry(NamedTuple):
    steps: int  # What its schedules span. Training never goes on past it.
    arguments: dict[str, Any]
    envs: int = 1
    normalize: bool = False


_MINIGRID = Entry(100_000, {"n_steps": 128, "learning_rate": 2.5e-4}, envs=8, normalize=True)
_PPO = {
    "CartPole-v1": Entry(
        100_000,
        {
            "n_steps": 32,
            "batch_size": 256,
            "gae_lambda": 0.8,
            "gamma": 0.98,
            "n_epochs": 20,
            "learning_rate": lambda share_left: 1e-3 * share_left,
            "clip_range": lambda share_left: 0.2 * share_left,
        },
        envs=8,
    ),
    "MountainCar-v0": Entry(
        1_000_000, {"n_steps": 16, "gae_lambda": 0.98, "n_epochs": 4}, envs=16, normalize=True
    ),
    "Acrobot-v1": Entry(
        1_000_000, {"n_steps": 256, "gae_lambda": 0.94, "n_epochs": 4}, envs=16, normalize=True
    ),
}
_WIDE = {"policy_kwargs": {"net_arch": [256, 256]}}
DQN = {
    "CartPole-v1": Entry(
        50_000,
        _WIDE
        | {
            "learning_rate": 2.3e-3,
            "batch_size": 64,
            "buffer_size": 100_000,
            "learning_starts": 1000,
            "target_update_interval": 10,
            "train_freq": 256,
            "gradient_steps": 128,
            "exploration_fraction": 0.16,
            "exploration_final_eps": 0.04,
        },
    ),
    "MountainCar-v0": Entry(
        120_000,
        _WIDE
        | {
            "learning_rate": 4e-3,
            "batch_size": 128,
            "buffer_size": 10_000,
            "learning_starts": 1000,
            "gamma": 0.98,
            "target_update_interval": 600,
            "train_freq": 16,
            "gradient_steps": 8,
            "exploration_fraction": 0.2,
            "exploration_final_eps": 0.07,
        },
    ),
    "Acrobot-v1": Entry(
        100_000,
        _WIDE
        | {
            "learning_rate": 6.3e-4,
            "batch_size": 128,
            "buffer_size": 50_000,
            "learning_starts": 0,
            "target_update_interval": 250,
            "train_freq": 4,
            "gradient_steps": -1,
            "exploration_fraction": 0.12,
            "exploration_final_eps": 0.1,
        },
    ),
}


def ppo(env_id: str) -> Entry:
    """A task with no entry gets MiniGrid's, which is the Zoo's for sparse rewards on a grid."""
    return _PPO.get(env_id, _MINIGRID)


_MUJOCO = Entry(1_000_000, {"learning_starts": 10_000})
_HER = {"learning_rate": 1e-3, "learning_starts": 1000}
_SAC = {
    "MountainCarContinuous-v0": Entry(
        50_000,
        {
            "buffer_size": 50_000,
            "batch_size": 512,
            "ent_coef": 0.1,
            "train_freq": 32,
            "gradient_steps": 32,
            "gamma": 0.9999,
            "tau": 0.01,
            "learning_starts": 0,
            "use_sde": True,
            "policy_kwargs": {"log_std_init": -3.67, "net_arch": [64, 64], "use_expln": True},
        },
    ),
    "gymnasium_robotics:FetchReach-v4": Entry(
        20_000, _HER | {"gamma": 0.95, "policy_kwargs": {"net_arch": [64, 64]}}, normalize=True
    ),
    # The Zoo has no maze. This is FetchReach's, with SAC's own longer discount and wider network.
    "gymnasium_robotics:PointMaze_Large-v3": Entry(100_000, _HER, normalize=True),
}


def sac(env_id: str) -> Entry:
    """None has a schedule, so `steps` does not bound its training."""
    return _SAC.get(env_id, _MUJOCO)
