"""The episodes of `collect.datasets`: those of an earlier run, or of a Minari dataset."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import gymnasium as gym
import numpy as np

from vox_lib.artifacts.hdf5 import DamagedError
from vox_lib.artifacts.names import ENVIRONMENT, Name
from vox_lib.artifacts.store import Store
from vox_lib.data.arrays import Array, digests, first_seen
from vox_lib.data.experience import Block, Ending, Experience, Recording
from vox_lib.envs.actions import Actions
from vox_lib.envs.description import Spaces
from vox_lib.envs.observations import Layout, Tree, fitting_layout
from vox_lib.errors import VoxError
from vox_lib.settings.schema import Env

_MINARI_FILE = "data/metadata.json"


@dataclass(frozen=True)
class Dataset:
    name: str  # As params.yaml has it.
    folder: Path

    @classmethod
    def find(cls, name: str, root: Path) -> Self:
        """A path is from the project's folder. An id is in Minari's, and is never downloaded."""
        minari = Path(os.environ.get("MINARI_DATASETS_PATH", Path.home() / ".minari/datasets"))
        for folder in (root / Path(name).expanduser(), minari / name):
            if folder.resolve() == root:
                raise VoxError(f"collect.datasets lists {name!r}, which is this project itself.")
            if (folder / ENVIRONMENT).is_file() or (folder / _MINARI_FILE).is_file():
                return cls(name, folder)
        raise VoxError(
            f"collect.datasets lists {name!r}, but that is neither the folder of a run or of a "
            f"Minari dataset, nor the id of one in {minari}."
        )

    @property
    def files(self) -> list[Path]:
        """Those that hold its episodes."""
        if self._is_run:
            store = Store(self.folder, allow_import=False)
            return [self.folder / str(Name("transitions", h)) for h in self._layers(store)]
        found = (path for path in (self.folder / "data").rglob("*") if path.is_file())
        return sorted(found, key=Path.as_posix)

    @property
    def recipe(self) -> Env | None:
        """Of the environment that was played, if this is a run."""
        if not self._is_run:
            return None
        return Store(self.folder, allow_import=False).description.environment.recipe

    def read(self, spaces: Spaces) -> Recording:
        """With its observations packed as `spaces` says."""
        return self._of_run(spaces) if self._is_run else self._of_minari(spaces)

    @property
    def _is_run(self) -> bool:
        return (self.folder / ENVIRONMENT).is_file()

    def _layers(self, store: Store) -> list[int]:
        """Those whose episodes are stored, also if the run is unfinished."""
        names = [Name("transitions", group) for group in store.description.groups]
        if not (found := [name.layer for name in names if (self.folder / str(name)).exists()]):
            raise self._refusal("that run has no stored episodes")
        try:
            store.attrs(Name("transitions", found[-1]))  # That checks every file before it.
            for layer in found:
                store.check_whole(Name("transitions", layer))
        except DamagedError as error:
            raise self._refusal(f"in that run, {error}".rstrip(".")) from None
        if store.format_version == 1:
            raise self._refusal("that run is in format 1, which keeps no whole episodes")
        return found

    def _of_run(self, spaces: Spaces) -> Recording:
        store = Store(self.folder, allow_import=False)
        theirs, layout = store.description.environment.spaces, spaces.observations
        self._check(theirs.observations, theirs.actions, spaces)
        if theirs.observations.tree.get("keys") != layout.tree.get("keys"):
            raise self._refusal("its observations have other keys, or have them in another order")
        stored = store.recording_up_to(self._layers(store)[-1])
        experience = stored.experience.mapped(lambda rows: _repacked(rows, layout))
        # Its horizon may be shorter, and an error past that says nothing of the task.
        endings = np.where(experience.endings == Ending.FAILED, Ending.STOPPED, experience.endings)
        experience = replace(experience, endings=endings)
        if not (theirs.actions.are_listed and spaces.actions.are_listed):
            actions = self._as_ours(theirs.actions.rows(experience.actions), spaces.actions)
            fits = theirs.actions.are_listed == spaces.actions.are_listed
            experience = replace(
                experience, actions=actions, allowed=experience.allowed if fits else None
            )
        return replace(stored, experience=experience)

    def _of_minari(self, spaces: Spaces) -> Recording:
        try:
            from minari import MinariDataset
        except ImportError:
            raise self._refusal("it needs Minari. Install VoX with its `minari` extra") from None
        try:
            dataset = MinariDataset(self.folder / "data")
            if _has_jpegs(dataset):
                raise self._refusal(
                    "its images are stored as JPEG, so they are not what the environment showed. "
                    "Record it with jpeg_encoding=False"
                )
            seen = _in_our_order(dataset.observation_space, spaces.observations.tree)
            taken = _in_our_order(dataset.action_space, _tree_of(spaces.actions))
            self._check(fitting_layout(seen, []), Actions.of(taken, None), spaces)
            seeds = [
                about.get("seed")
                for about in dataset.storage.get_episode_metadata(dataset.episode_indices)
            ]
            parts = [self._episode(e, s, spaces) for e, s in zip(dataset, seeds, strict=True)]
        except (OSError, LookupError, TypeError, ValueError, AssertionError, ImportError) as error:
            raise self._refusal(f"Minari cannot read it: {error!r}") from error
        if not parts:
            raise self._refusal("it holds no episodes")
        return Recording.join(parts)

    def _episode(self, episode: Any, seed: Any, spaces: Spaces) -> Recording:
        """A truncation may be the recorder's, so it counts as a stop."""
        layout, length = spaces.observations, len(episode.rewards)
        try:
            values = layout.pack(_with_our_keys(layout.tree, episode.observations), length + 1)
        except VoxError as error:  # What follows its first sentence is advice for an environment.
            fault = str(error).partition(". ")[0]
            raise self._refusal(f"in its episode {episode.id}, {fault}") from None
        if not np.isfinite(rewards := np.asarray(episode.rewards, dtype=float)).all():
            raise self._refusal(f"in its episode {episode.id}, a reward is NaN or infinite")
        first, visits = first_seen(keys := digests(values))
        block = Block(keys[first], values[first])
        masks = (episode.infos or {}).get("action_mask", ()) if spaces.masks else ()
        fits = np.shape(masks) == (length + 1, spaces.actions.mask_size)
        experience = Experience(
            block.keys,
            (block,),
            np.array([length]),
            visits,
            self._as_ours(_columns(spaces.actions, episode.actions, length), spaces.actions),
            np.array([Ending.TERMINATED if episode.terminations[-1] else Ending.STOPPED]),
            np.asarray(masks, dtype=bool) if fits else None,
        )
        is_known = isinstance(seed, int | np.integer) and seed < 2**63
        return Recording(experience, rewards, np.array([seed if is_known else -1], dtype=int))

    def _as_ours(self, given: Array, actions: Actions) -> Array:
        """From rows of values. A listed action's number is found entry by entry."""
        if not actions.are_listed:
            if not np.isfinite(given).all():
                raise self._refusal("one of its actions is NaN or infinite")
            return actions.playable(given)
        table, entries = _table(actions), []
        for own, theirs in zip(table.T, given.T, strict=True):
            matches = np.isclose(theirs[:, None], np.unique(own), atol=1e-6)
            if not matches.any(axis=1).all():
                raise self._refusal(
                    f"it has an action of {theirs[~matches.any(axis=1)][0]:g}, and VoX plays only "
                    f"{np.unique(own).tolist()}"
                )
            entries.append(matches.argmax(axis=1))
        return np.asarray(np.ravel_multi_index(entries, actions.sizes))

    def _check(self, layout: Layout, actions: Actions, spaces: Spaces) -> None:
        ours = spaces.observations
        is_bounded_alike = not (layout.bounds and ours.bounds) or layout.bounds == ours.bounds
        if _fields(layout) != _fields(ours) or not is_bounded_alike:
            raise self._refusal("its observation space is not the environment's")
        is_alike = all(map(np.array_equal, actions.entries, spaces.actions.entries))
        if actions.are_listed and spaces.actions.are_listed:
            is_alike = np.array_equal(_table(actions), _table(spaces.actions))
        if not is_alike:
            raise self._refusal("its action space is not the environment's")

    def _refusal(self, reason: str) -> VoxError:
        return VoxError(f"collect.datasets lists {self.name!r}, but {reason}.")


def _has_jpegs(dataset: Any) -> bool:
    """That is Minari's default for images."""
    from minari.dataset.minari_storage import is_image_space

    def has_image(space: gym.Space[Any]) -> bool:
        if isinstance(space, gym.spaces.Dict | gym.spaces.Tuple):
            return any(map(has_image, space.values() if isinstance(space, Mapping) else space))
        return bool(is_image_space(space))

    return bool(dataset.storage.jpeg_encoding) and has_image(dataset.observation_space)


def _in_our_order(space: Any, tree: Tree) -> Any:
    """Minari sorts a Dict's keys. Those that the environment lacks come last."""
    if isinstance(space, gym.spaces.Tuple) and len(space) == len(tree.get("parts", ())):
        return gym.spaces.Tuple(map(_in_our_order, space, tree["parts"]))
    if not (isinstance(space, gym.spaces.Dict) and tree.get("keys")):
        return space
    ours = {_as_minaris(key): part for key, part in zip(tree["keys"], tree["parts"], strict=True)}
    keys = [key for key in ours | dict(space) if key in space.spaces]
    return gym.spaces.Dict([(key, _in_our_order(space[key], ours.get(key, {}))) for key in keys])


def _tree_of(actions: Actions) -> Tree:
    return {"keys": actions.keys, "parts": [*map(_tree_of, actions.parts)]}


def _as_minaris(key: Any) -> str:
    """Its keys are text with no slash."""
    return str(key).replace("/", "_")


def _fields(layout: Layout) -> list[tuple[str, list[int]]]:
    return [(leaf["type"], list(leaf["shape"])) for leaf, _ in layout.fields]


def _table(actions: Actions) -> Array:
    return actions.rows(np.arange(actions.count))


def _repacked(rows: Array, layout: Layout) -> Array:
    return layout.steadied(rows.astype(layout.dtype))


def _columns(actions: Actions, batch: Any, count: int) -> Array:
    """A batch of actions, with their entries side by side."""
    if not actions.parts:
        return np.reshape(batch, (count, len(actions.entries.low))).astype(float)
    pairs = zip(actions.keys or range(len(actions.parts)), actions.parts, strict=True)
    return np.column_stack([_columns(part, _part(batch, key), count) for key, part in pairs])


def _part(batch: Any, key: Any) -> Any:
    is_renamed = isinstance(batch, dict) and key not in batch
    return batch[_as_minaris(key) if is_renamed else key]


def _with_our_keys(tree: Tree, batch: Any) -> Any:
    """Text fields may be missing, and are not needed."""
    if "parts" not in tree:
        return batch
    keys = tree.get("keys", range(len(tree["parts"])))
    return {
        key: _with_our_keys(part, _part(batch, key))
        for key, part in zip(keys, tree["parts"], strict=True)
        if part["type"] != "text"
    }
