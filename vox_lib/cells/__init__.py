"""From observations to cells: the ways of telling states apart that several models use."""
