"""One feed of the notices of many markets, across all shards."""
