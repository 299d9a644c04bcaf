"""No plan depends on a reward's positive scale, or on its offset where no episode ends early."""

import gymnasium as gym
import numpy as np
import pytest
from harness import finished, metrics

import vox_lib

HORIZON, TURN = 20, 10


class Line(gym.Env):
    observation_space = gym.spaces.Box(-5, 5, (1,), np.float32)
    action_space = gym.spaces.Discrete(3)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.at = np.zeros(1, np.float32)
        return self.at, {}

    def step(self, action):
        self.at = np.clip(self.at + (action - 1), -5, 5, dtype=np.float32)
        return self.at, 0.0, False, False, {}


def there_and_back(layer, x, actions, y):
    return y[:, 0].astype(float) * (1 if layer <= TURN else -1)


def earned(policy):
    env, total = Line(), 0.0
    seen, _ = env.reset()
    for layer in range(1, HORIZON + 1):
        seen = env.step(policy.act(seen, layer))[0]
        total += there_and_back(layer, None, None, seen[None])[0]
    return total


@pytest.mark.long
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("model", ["tabular", "layerwise", "network"])
def test_a_plan_earns_the_same_in_any_units(tmp_path, model):
    changes = {"env.id": f"{__name__}:Line", "horizon": HORIZON, "features.model": model}
    changes |= {"collect.episodes": "auto", "evaluate.episodes": 0, "plan.updates": 300}
    changes |= {"collect.max_steps": 2000, "collect.stride": 10} if model == "network" else {}
    run = vox_lib.load(root := finished(tmp_path, changes=changes))
    assert metrics(root)["model"] == model
    plain = earned(run.plan(there_and_back))
    assert plain >= 25  # A policy that ignores the layer earns about 10.
    for scale, offset in [(1, 1e6), (1e-9, 0), (1e3, -1e9)]:

        def reward(*step, scale=scale, offset=offset):
            return offset + scale * there_and_back(*step)

        assert earned(run.plan(reward)) == plain, (scale, offset)
