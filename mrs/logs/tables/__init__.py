"""Text tables: reading them as people save them, and writing CSV."""
