"""The access file: who may use which markets, and where their notices are posted."""
