"""A round: what a solver is asked, and how the market checks the answer."""
