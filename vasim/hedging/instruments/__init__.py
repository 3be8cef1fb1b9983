"""What a hedge can hold: one file an instrument, with its prices, its sensitivities, its costs and its rolls."""
