import numpy as np

from vox_lib.artifacts.hdf5 import Content


def fit(workspace, layer, evidence):
    states = np.unique(workspace.store.experience(layer).values())
    attrs = {"model": "toy", "dim": len(states), "cells": len(states), "information": 0.0}
    attrs |= {"untried": 0, "unconfirmed": 0, "unexplored": 0.0}
    return Content({"states": states}, attrs), ({}, {"states": states})
