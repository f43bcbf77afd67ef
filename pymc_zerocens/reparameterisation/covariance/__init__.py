"""The maps of the residual covariance, full or of factors."""
