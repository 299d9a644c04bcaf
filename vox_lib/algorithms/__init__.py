"""The paper's boxes, one a file. No files, no settings, no printing."""
