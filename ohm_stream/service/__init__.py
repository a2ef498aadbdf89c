"""The live service: one commit loop, with its ways in and out."""
