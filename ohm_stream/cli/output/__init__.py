"""What commands write, for people and for pipes."""
