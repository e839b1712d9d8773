"""The functions and classes that `mrs` gives to scripts and notebooks. See docs/library.md."""
