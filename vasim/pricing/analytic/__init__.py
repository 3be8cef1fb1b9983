"""Closed forms, and series that need no grid."""
