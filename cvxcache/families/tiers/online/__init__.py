"""Placement learnt from requests alone: Ye et al., Section V."""
