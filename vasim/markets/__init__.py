"""Models of the index: their parameters and exact path samplers."""
