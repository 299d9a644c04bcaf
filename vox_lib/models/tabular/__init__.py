"""One sparse table of counts for all layers: for states that repeat and can be listed."""

NAME = "tabular"
