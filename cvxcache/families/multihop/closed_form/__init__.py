"""The two subproblems without CVXPY: Newton's method for powers, and priced columns for caches."""
