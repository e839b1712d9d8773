"""A running system, shown live in a terminal or on a web page."""
