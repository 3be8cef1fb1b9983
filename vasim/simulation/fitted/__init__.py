"""Runs whose hedge ratios come from a regression or from nested simulation, and not from a grid."""
