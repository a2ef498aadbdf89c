"""What an operator has done to a journal: pruning, exporting and resuming."""
