"""The adapter from Gymnasium, and the built-in environments."""
