"""The quantum singular value transformation: its polynomials, phases and sequences."""
