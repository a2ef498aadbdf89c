"""The commit loop: take a batch, decide it, store it, and only then tell anyone."""
