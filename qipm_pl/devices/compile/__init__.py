"""Rewriting circuits in a device's gates, and counting those gates."""
