"""Plain values, limits, and checks of arrays and traced tensors."""
