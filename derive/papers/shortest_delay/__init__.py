"""Adan and Wessels (1993): shortest expected delay routing, by the compensation method."""
