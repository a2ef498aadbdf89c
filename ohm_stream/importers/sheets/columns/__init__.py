"""Finds a sheet's header, and what each column is. `layout` has the steps."""
