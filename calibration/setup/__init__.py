"""From a place's name and the user's files to a calibration problem."""
