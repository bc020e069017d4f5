"""Compare engines, audit a surrogate, and check an outside solver."""
