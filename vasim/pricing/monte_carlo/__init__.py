"""Means of the projection's cash flows over many paths."""
