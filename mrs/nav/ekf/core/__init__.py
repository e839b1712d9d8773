"""The filter without its aids: the record, its step in time, and its update."""
