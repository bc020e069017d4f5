"""Placement under a known popularity: Ye et al., Section III."""
