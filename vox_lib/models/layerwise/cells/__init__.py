"""The warm start: cells of like observations, and features from the counts between them."""
