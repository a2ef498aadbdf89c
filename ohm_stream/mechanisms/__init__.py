"""The mechanisms. They see only valid, numbered agents, and do no I/O."""
