"""Props from mesh files, each at a place of its own."""
