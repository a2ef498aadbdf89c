"""Many machines: markets sharded over identical workers, with all state in JetStream."""
