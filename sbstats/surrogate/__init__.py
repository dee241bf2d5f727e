"""A sparse Gaussian process: any points and responses in, predictions and total effects out."""
