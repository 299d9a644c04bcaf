"""Features of each layer's own, by RepLearn: for dynamics that change with the layer."""

NAME = "layerwise"
