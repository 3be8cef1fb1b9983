"""Hedged losses on blocks of paths, and the dask runner."""
