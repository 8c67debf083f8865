"""The solver for a queue with a finite room."""
