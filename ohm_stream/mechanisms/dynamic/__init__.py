"""Dynamic serial dictatorship by arrival, kept up to date between departures."""
