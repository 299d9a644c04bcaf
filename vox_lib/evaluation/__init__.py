"""Ground truth, alpha and coverage. No other code reads an environment's true dynamics."""
