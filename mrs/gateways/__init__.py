"""What hostcom speaks to the outside."""
