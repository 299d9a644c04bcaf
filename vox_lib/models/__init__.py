"""The kinds of model. `interface` lists the parts of one, and `select` picks one."""
