"""Judging a plan with no ground truth: its returns, its rivals, warnings and remedies."""
