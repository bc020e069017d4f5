"""The scenario tables, which are public as names of `cvxcache.blocks`."""

from cvxcache.schema.tables import DataFiles, PopularityTable, Scenario, Table

__all__ = ["DataFiles", "PopularityTable", "Scenario", "Table"]
