"""A fit beside what it was not fitted to."""
