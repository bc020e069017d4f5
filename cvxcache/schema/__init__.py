"""The tables of scenario files, and the units that their values may carry."""
