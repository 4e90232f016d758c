"""The encodings as a fault-tolerant machine would build them, from tables."""
