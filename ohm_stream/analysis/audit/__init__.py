"""`audit`: holds decisions to what their mechanism promises."""
