"""Hedging strategies: surfaces in, positions out."""
