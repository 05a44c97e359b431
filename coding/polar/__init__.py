"""Nested multilevel polar codes."""
