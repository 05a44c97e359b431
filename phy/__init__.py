"""What the signal does. Knows nothing of caches, nor of any one code."""
