"""The work of `vox check`, `inspect`, `plan` and `export`, as plain data for the front doors."""
