"""Runs on the default episodes, and what their verdicts say."""

from harness import finished, metrics, verdict

CAUSES = {"hidden_state", "noisy_rewards", "collapse"}
SMALL_NETWORK = {"collect.max_steps": 3000}


def explored(root, env, horizon, changes=None, **kwargs):
    defaults = {"horizon": horizon, "collect.episodes": "auto", "evaluate.episodes": 1000}
    return finished(root, env, defaults | (changes or {}), **kwargs)


def causes(root):
    return CAUSES & set(metrics(root)["warnings"])


def assert_warned(root, code):
    assert code in metrics(root)["warnings"]
    assert causes(root) <= {code}
    assert f"Warning ({code})" in verdict(root) and "Finished" not in verdict(root)
