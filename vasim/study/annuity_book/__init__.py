"""From a study's book of annuities to its rows as columns."""
