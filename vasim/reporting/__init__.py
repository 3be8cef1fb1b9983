"""The report of a cube, for someone who did not run the study."""
