"""From observations to cells: what any model may use to tell states apart."""
