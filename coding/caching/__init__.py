"""The library, the plan, the caching schemes and the bounds of the paper."""
