"""The group `sightings` in the file of a stage that plays: the signs that its episodes showed."""

import json
from typing import Any

import numpy as np

from vox_lib.artifacts.hdf5 import below
from vox_lib.data.arrays import Array
from vox_lib.rollouts.sightings import Example, Sighting, Tally

GROUP = "sightings/"


def encode_tally(tally: Tally) -> dict[str, Array]:
    """Nothing if there were none. Signs that share an example store its actions once."""
    if not tally.sightings:
        return {}
    starts: dict[bytes, int] = {}
    parts: list[Array] = []
    stored = 0
    for example in (item for seen in tally.sightings.values() for item in seen.examples):
        if (name := example.actions.tobytes()) not in starts:
            starts[name], stored = stored, stored + len(example.actions)
            parts.append(example.actions)
    signs = [
        vars(seen)
        | {
            "sign": sign,
            "examples": [
                [item.seed, starts[item.actions.tobytes()], len(item.actions), item.before]
                for item in seen.examples
            ],
        }
        for sign, seen in tally.sightings.items()
    ]
    text = np.frombuffer(json.dumps(signs).encode(), np.uint8)
    return {f"{GROUP}signs": text, f"{GROUP}actions": np.concatenate(parts)}


def decode_tally(arrays: dict[str, Array], attrs: dict[str, Any]) -> Tally:
    tally, own = Tally(attrs.get("episodes", 0), attrs.get("steps", 0)), below(arrays, GROUP)
    for entry in json.loads(own["signs"].tobytes()) if own else ():
        examples = [
            Example(seed, own["actions"][start : start + length], before)
            for seed, start, length, before in entry["examples"]
        ]
        tally.add(tuple(entry.pop("sign")), Sighting(**entry | {"examples": examples}))
    return tally
