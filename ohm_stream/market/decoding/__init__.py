"""From bytes or Python values to events, and back."""
