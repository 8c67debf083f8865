"""Shortest expected delay routing, by the compensation method of Adan and Wessels (1993)."""
