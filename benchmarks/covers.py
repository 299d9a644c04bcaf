"""The table on the network's cover, with each of the paper's two parts taken out in turn."""

from benchmarks import simulators, unlisted
from benchmarks.cells import Table, each_seed
from benchmarks.ledger import Ledger
from benchmarks.measuring import Result

# An ablation needs no plan. Under `auto`, its setting would pick `layerwise`.
_ABLATED: Result = {"features.model": "network", "plan.updates": 1, "evaluate.episodes": 0}
_VARIANTS: dict[str, Result] = {
    "the default": {},
    "anchors drawn evenly": _ABLATED | {"explorer": "variations:even_anchors"},
    "no RepLearn": _ABLATED | {"replearn.iterations": 1},
}
_MAZE = simulators.TUNED["PointMaze_Large-v3 from one corner, goals reached"].changes
_CAR, _HOPPER = (
    simulators.TUNED[name].changes for name in ("MountainCarContinuous-v0", "Hopper-v5")
)
_DOORKEY = unlisted.TUNED["DoorKey-8x8"].changes
_MEASURES = {  # Each has its task, its key in a result, and its number of seeds.
    "PointMaze_Large: squares that the cover ends in": (_MAZE, "squares_covered", 2),
    "PointMaze_Large: squares that `reach` ends in": (_MAZE, "squares_reached", 2),
    "MountainCarContinuous: cells that the cover ends in": (_CAR, "cover_cells", 2),
    # The novelty policy's cells vary too widely between runs for two seeds to tell.
    "Hopper: cells that the cover ends in": (_HOPPER, "cover_cells", 5),
    "DoorKey-8x8: layouts in which `reach` picks up the key": (_DOORKEY, "key_picked", 2),
}


def network_parts(ledger: Ledger) -> Table:
    rows = [["measure", *_VARIANTS, "the novelty policy", "random play"]]
    for name, (changes, key, seeds) in _MEASURES.items():
        found = [ledger.over_seeds("lock", seeds, changes | own) for own in _VARIANTS.values()]
        others = ["-", "-"]
        if key == "cover_cells":
            others = [each_seed(found[0], f"{policy}_cells") for policy in ("novelty", "random")]
        rows.append([name, *(each_seed(results, key) for results in found), *others])
    return rows
