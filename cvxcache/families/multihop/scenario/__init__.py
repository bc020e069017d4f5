"""Scenario files: a listed network, a cell layout or a topology, with listed or drawn requests."""
