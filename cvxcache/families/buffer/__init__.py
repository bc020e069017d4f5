"""Cache or buffer: fronthaul bandwidth and placement for picos whose storage serves as both."""
