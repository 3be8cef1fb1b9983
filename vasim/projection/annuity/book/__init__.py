"""Many annuities in mid-life on the same paths, and the derivatives of their liabilities along each path."""
