"""Sign-up sheets, as people keep them and as forms export them."""
