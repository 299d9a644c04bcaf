"""`python -m benchmarks.pictures`: the first page's maze, and the walk-through's four figures."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from benchmarks.measuring import HERE
from vox_lib.artifacts.hdf5 import below
from vox_lib.artifacts.names import Name
from vox_lib.artifacts.store import Store
from vox_lib.data.arrays import Array
from vox_lib.models.layerwise.features_format import feature_maps, next_cells
from vox_lib.models.layerwise.format import read_spanner
from vox_lib.models.stored import read_cover
from vox_lib.pipeline.runner import run_all
from vox_lib.project.scaffold import create
from vox_lib.report import animation, figures
from vox_lib.workspace.workspace import Workspace

_WALK = {"horizon": 3, "env.kwargs.actions": 3, "collect.episodes": 120}
_LAYER = 2
_MAZE = {
    "env.id": "minigrid:MiniGrid-DoorKey-6x6-v0",
    "env.wrappers": ["minigrid.wrappers:ImgObsWrapper", "benchmarks.tasks:PlainReward"],
    "horizon": 60,
    "collect.stride": 10,
    "collect.max_steps": 30_000,
    "evaluate.episodes": 100,
}


def _finished(root: Path, preset: str, changes: dict[str, Any]) -> Store:
    create(root, preset, list(changes.items()))
    with Workspace.open(root) as workspace:
        run_all(workspace)
    return Store(root, allow_import=False)


def _axes(count: int) -> tuple[Figure, Any]:
    figure = Figure(figsize=(7, 2.4), layout="constrained")
    return figure, figure.subplots(1, count, squeeze=False)[0]


def _collect(store: Store) -> Figure:
    data, (figure, axes) = store.transitions(_LAYER), _axes(2)
    sides = {"$x_2$": data.observations.values, "$x_3$": data.next_observations.values}
    for axis, (title, values) in zip(axes, sides.items(), strict=True):
        centred = values - values.mean(axis=0)
        points = centred @ np.linalg.svd(centred, full_matrices=False)[2][:2].T
        for action in np.unique(data.actions):
            axis.plot(*points[data.actions == action].T, ".", label=f"$a_2$ = {action}")
        axis.set(title=title, xticks=[], yticks=[])
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    return figure


def _table(axis: Any, values: Array, title: str, across: str, down: str) -> None:
    axis.imshow(values, vmin=0, vmax=1.6, cmap="Blues", aspect="auto")
    for (row, column), value in np.ndenumerate(values):
        axis.text(column, row, f"{abs(value):.2f}", ha="center", va="center")
    axis.set(title=title, xlabel=across, ylabel=down)
    axis.set(xticks=range(values.shape[1]), yticks=range(len(values)))


def _learn(store: Store) -> Figure:
    table = feature_maps(store, _LAYER)[-1].table[:-1]
    figure, axes = _axes(table.shape[2])
    for i, axis in enumerate(axes):
        _table(axis, table[:, :, i], rf"$\phi_2(x, a)$, entry {i}", "action", "cell of $x_2$")
    return figure


def _spanner(store: Store) -> Figure:
    means, (figure, axes) = read_spanner(store, _LAYER).means, _axes(2)
    _table(axes[0], means, r"$E^\pi[\phi_2]$", "entry", r"policy $\pi$")
    reach = means @ next_cells(store, _LAYER).targets.T
    _table(axes[1], reach, "estimated chance at layer 3", "cell of $x_3$", r"policy $\pi$")
    return figure


def _cover(store: Store) -> Figure:
    cover, (figure, [axis]) = read_cover(store, _LAYER + 1), _axes(1)
    names = [
        f"layer {h}'s policy {i}" + ",\nthen uniform" * (h < _LAYER)
        for h, i in cover.origins.tolist()
    ]
    axis.bar_label(axis.bar(names, cover.weights), fmt="%.2f")
    axis.set(title="$P^{(3)}$", ylabel="weight", ylim=(0, 1))
    return figure


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        walk = _finished(Path(folder, "walk"), "lock", _WALK)
        drawn = {f"walk_{f.__name__[1:]}": f(walk) for f in (_collect, _learn, _spanner, _cover)}
        maze = _finished(Path(folder, "maze"), "lock", _MAZE)
        film = below(maze.read(Name("evaluation")).arrays, "film/")
    (HERE.parent / "docs/doorkey.gif").write_bytes(animation.gif(film))
    for name, figure in drawn.items():
        (HERE.parent / "docs" / f"{name}.png").write_bytes(figures.png(figure))


if __name__ == "__main__":
    main()
