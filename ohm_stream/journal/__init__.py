"""Where inputs, outputs and the input position are stored, in one commit."""
