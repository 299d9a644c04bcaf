"""Observations and episodes in memory. `artifacts` has their files."""
