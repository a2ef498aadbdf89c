"""`max-trades`, and the optimum that its two forms share."""
