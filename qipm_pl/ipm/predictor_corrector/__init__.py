"""The default method: Mehrotra's predictor-corrector on the homogeneous self-dual embedding."""
