"""Other programs' logs and maps, a file for each format."""
