"""Values and hedge ratios. `engine` says what an engine does, and `engines` chooses one."""
