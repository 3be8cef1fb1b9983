"""What builds the manual: its reference, the outputs of its notebooks, and its site."""
