"""Bytes to messages and back, one file a device, free of I/O. `registry` lists them."""
