"""Checks of the whole pipeline: that its intervals cover as often as they claim."""
