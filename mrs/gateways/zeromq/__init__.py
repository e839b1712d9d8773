"""The system's own protocol, which the client library speaks."""
