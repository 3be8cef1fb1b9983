"""Backward induction for an annuity whose state is its account and one of a few columns."""
