"""Bayesian calibration of tuberculosis models."""
