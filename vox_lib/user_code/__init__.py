"""Importing and calling the user's own code."""
