"""Events, the clock and deadlines, and the market that they drive. No I/O."""
