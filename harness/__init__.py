"""What the tests and the benchmarks both use: running systems, changing drives, and scoring them."""

Figures = dict[str, float]
