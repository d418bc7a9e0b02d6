"""Cilloni et al. (2020): lockdowns in India, Kenya and Ukraine, and their extrapolation to the world."""
