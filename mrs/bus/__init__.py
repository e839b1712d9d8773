"""Typed publish/subscribe and request/reply over ZeroMQ."""
