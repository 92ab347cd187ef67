"""Benchmarks for pysindy_csmio. Run `python -m benchmarks --help`."""
