"""The ZeroMQ door: topics on one port, and commands and queries on the next."""
