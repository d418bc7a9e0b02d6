"""Population, contacts and TB by age."""
