"""The reader of unary circuits, and its policy."""
