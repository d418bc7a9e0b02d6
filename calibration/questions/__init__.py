"""The questions that programmes ask of a scenario, each answered draw by draw."""
