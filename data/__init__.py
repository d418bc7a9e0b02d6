"""Readers for users' files, and the papers' own small tables."""
