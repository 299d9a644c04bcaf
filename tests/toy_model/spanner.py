from vox_lib.artifacts.hdf5 import Content


def choose(workspace, layer, collector, rng):
    return Content({}, {"policy_count": 1, "swaps": 0, "capped": False})
