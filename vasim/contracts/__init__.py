"""Products: their state, fees and cash flows. No numerics."""
