"""Reading vectors and norms from shots, and the amplification that saves shots."""
