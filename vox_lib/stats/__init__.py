"""Statistical tests and held-out scores, on steps that have been labelled by their cells."""
