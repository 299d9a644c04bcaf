"""A project's folder: dvc.yaml, the stage scripts, the lock and the limits."""
