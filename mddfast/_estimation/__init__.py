"""Estimates and covariances from h, its Jacobian and a weighting."""
