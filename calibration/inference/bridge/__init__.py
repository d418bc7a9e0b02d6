"""To PyMC and back. Only these modules import it, and only when they are needed."""
