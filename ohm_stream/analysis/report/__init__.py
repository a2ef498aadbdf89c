"""A comparison as tables, sentences and drawings."""
