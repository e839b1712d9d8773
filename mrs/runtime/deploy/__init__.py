"""From a deployment file to a checked plan."""
