"""Contracts: an account, its fee, and the riders that guarantee something on it. No numerical methods."""
