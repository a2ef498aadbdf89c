"""What is stored and has yet to be sent."""
