"""From a solve's options to its method, its linear solver and its encoding."""
