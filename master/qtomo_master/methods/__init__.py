"""The estimators. They know a `Run` and its oracle, and nothing of gRPC, files or jobs."""
