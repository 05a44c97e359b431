"""How layers become one signal, and how a receiver takes them apart again."""
