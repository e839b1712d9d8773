"""The HTML report on a drive."""
