"""Placement for the worst popularity in a set: Ye et al., Section IV."""
