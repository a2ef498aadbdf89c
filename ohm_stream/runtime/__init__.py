"""What every long-running part needs: logs, tasks and listening sockets."""
