"""What a stage works with: the settings, the store, random streams and rollouts."""
