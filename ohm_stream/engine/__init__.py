"""The commit loop: inbox, decider, batch, deadlines and recovery. It knows no broker."""
