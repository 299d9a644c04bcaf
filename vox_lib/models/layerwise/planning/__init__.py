"""The oracles and the planner, on each layer's stored rows."""
