"""The client library: position, status and commands, from any computer."""
