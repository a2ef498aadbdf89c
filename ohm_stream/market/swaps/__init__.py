"""Markets whose swaps settle together: the plain one, and those with proposals or calendars."""
