"""What a solve leaves on disk: checkpoints and saved solutions, with their locks and atomic writes."""
