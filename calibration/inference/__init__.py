"""From a problem to a checked posterior. Nothing here knows a disease."""
