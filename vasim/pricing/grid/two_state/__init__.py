"""Grids for the path-dependent riders, whose second state variable moves at every moment."""
