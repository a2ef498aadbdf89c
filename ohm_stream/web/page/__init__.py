"""What the page asks of the service. These routes are private, and its files are in static/."""
