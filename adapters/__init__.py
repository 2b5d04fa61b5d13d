"""What speaks to an instrument or reads its files."""
