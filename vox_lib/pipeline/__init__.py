"""One file per stage, and the runner. A stage reads artifacts, calls an algorithm and writes."""
