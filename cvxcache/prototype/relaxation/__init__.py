"""Proven bounds on a `Program`: convex relaxations, their certificates, and the export to SCIP."""
