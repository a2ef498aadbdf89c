"""Files: logs, spreadsheets, want lists and PrefLib data."""
