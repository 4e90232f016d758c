"""One-time simplification and scaling of a conic form, and the way back."""
