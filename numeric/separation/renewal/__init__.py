"""Queues with any renewal arrivals, of which only the Laplace transform is used."""
