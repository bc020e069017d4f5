"""Reusable pieces: surrogates, water-filling, projections, rounding, popularity and units."""
