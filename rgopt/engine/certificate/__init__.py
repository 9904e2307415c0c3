"""From what the steps suggest to a verdict that is proved on the caller's own data."""
