"""The validated study, its file and its sweeps."""
