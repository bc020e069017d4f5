"""Scenario, result, log, graph and array files."""
