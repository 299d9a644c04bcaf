from vox_lib.artifacts.hdf5 import Content


def emit(workspace, layer):
    return Content({}, {"policy_count": 1})
