"""Setting up the age-structured models."""
