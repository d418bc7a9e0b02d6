"""Disruptions as changes to a model's levers, and the projections under them."""
