"""Block encodings: unitaries that hold a matrix in their top-left block."""
