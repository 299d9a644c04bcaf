"""One file per algorithm. No files, no settings, no printing."""
