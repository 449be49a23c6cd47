"""Maximum likelihood for the degradation processes."""
