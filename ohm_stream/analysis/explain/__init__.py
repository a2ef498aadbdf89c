"""`explain`: why an agent missed her higher choices."""
