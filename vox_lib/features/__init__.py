"""Feature maps, the classes that they come from, and the warm start."""
