"""The cross-check of a queue with a finite room."""
