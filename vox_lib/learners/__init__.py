"""Ways to get features from episodes."""
