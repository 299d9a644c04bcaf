"""All that `import vox_lib` offers. The names here are those that stored files give."""

from typing import Any

from vox_lib.api.run import load
from vox_lib.envs.making import GymEnv, make
from vox_lib.settings.parsing import parse_yaml
from vox_lib.settings.schema import Env

__all__ = ["load", "remake_environment"]  # A pickled run names the first.


def remake_environment(recipe: dict[str, Any] | str, **kwargs: Any) -> GymEnv:
    """The entry point that exported Minari datasets name. It must stay here for their sake."""
    values = parse_yaml(recipe, "The dataset's recipe") if isinstance(recipe, str) else recipe
    return make(Env(**values | {"kwargs": values["kwargs"] | kwargs}))
