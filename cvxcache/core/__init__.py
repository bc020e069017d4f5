"""The outer loop, the parametrised subproblem, results and errors. Knows no family."""
