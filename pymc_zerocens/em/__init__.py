"""Maximum likelihood and MAP estimates by the EM algorithm."""
