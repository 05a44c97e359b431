"""What the bits are: caching schemes and layer codes."""
