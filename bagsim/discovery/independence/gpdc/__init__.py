"""GPDC: Gaussian-process regression, then the distance correlation of the residuals."""
