"""The solver behind `best`: safeguarded Newton-type steps in the beamformers and caches."""
