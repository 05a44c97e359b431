"""The average over all random codebooks, without storing one."""
