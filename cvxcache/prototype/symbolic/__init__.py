"""Work on CVXPY trees: one walk makes a `Program`, which is then scaled, bounded or relaxed."""
