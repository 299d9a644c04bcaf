"""Digests of code and files, by which a stage knows that it is out of date."""
