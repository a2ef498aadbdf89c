"""The journal of a cluster's shard, in JetStream."""
