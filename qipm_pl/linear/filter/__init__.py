"""The quantum linear solver: kernel filtering, refined on the classical residual."""
