"""A synthetic retailer whose true delivery distributions are known."""
