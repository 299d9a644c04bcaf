"""One network for all layers, for tasks whose states are too many to list."""

NAME = "network"
