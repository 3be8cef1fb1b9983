"""Backward induction, its engines, closed forms and the fair fee."""
