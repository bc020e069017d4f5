"""Problems typed in plain CVXPY, whose surrogates are derived from their trees."""
