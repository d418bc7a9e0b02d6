"""A saved run, fitted again."""
