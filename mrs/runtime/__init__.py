"""Components, their life cycle, and the launcher that runs a deployment."""
