"""Backward induction on a grid of accounts and guarantees, by finite differences or by the COS method."""
