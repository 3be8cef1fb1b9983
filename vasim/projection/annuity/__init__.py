"""The projection of an annuity: its schedule, the events of a step, and one policy along paths."""
