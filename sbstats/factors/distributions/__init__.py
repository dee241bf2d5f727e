"""The probability distributions of factors."""
