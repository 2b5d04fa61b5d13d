"""A virtual LC-MS/MS instrument. It shares only masses with the engine, and it alone knows the truth."""
