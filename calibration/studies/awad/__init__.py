"""Awad et al. (2019): the TB that is attributable to diabetes in India."""
