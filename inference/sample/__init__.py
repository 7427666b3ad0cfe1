"""Draw from the posterior."""
