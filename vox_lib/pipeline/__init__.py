"""The stages: each reads artifacts, calls an algorithm and writes artifacts."""
