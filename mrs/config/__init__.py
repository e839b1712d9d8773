"""TOML files, checked against pydantic models."""
