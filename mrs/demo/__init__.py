"""`mrs demo`: a whole system on simulated sensors."""
