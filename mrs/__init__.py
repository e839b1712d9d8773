"""A positioning system for vehicles. docs/conventions.md gives the frames, units and names."""
