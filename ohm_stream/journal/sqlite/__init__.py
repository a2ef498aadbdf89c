"""The journal of one machine, in a data folder."""
