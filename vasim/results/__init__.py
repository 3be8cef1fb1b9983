"""The cube: its layout, its store and its statistics."""
