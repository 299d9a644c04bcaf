"""Measuring a run. The only code that reads ground truth."""
