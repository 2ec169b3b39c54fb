"""Finding weighted rules in data."""
