"""What every policy is, and the ways of building one that several models use."""
