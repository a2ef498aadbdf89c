"""Posts each notice to the webhooks of the access file. shard_webhooks.py puts it together."""
