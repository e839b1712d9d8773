"""Dead reckoning in the plane, for street vehicles with few sensors."""
