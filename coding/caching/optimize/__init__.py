"""Memory sharing, and the sizes of its parts that need the least power, in rates and in bits."""
