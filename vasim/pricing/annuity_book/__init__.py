"""Valuing a book of annuities, a chunk of its rows at a time, so that it is never held whole."""
