"""`sd-safe`, for agents who settle alone."""
