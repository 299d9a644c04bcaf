"""HDF5 files and checkpoints for any model, and the chain of digests that links them."""
