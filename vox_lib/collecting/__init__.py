"""Which episodes a layer still needs: one file per kind of evidence, and the loop that plays."""
