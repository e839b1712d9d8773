"""The compiled loop, which is built from the aids' declarations."""
