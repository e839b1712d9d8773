"""The `mrs` command: one module for each subcommand."""
