"""The cross-check of a queue with phase-type arrivals and no batches."""
