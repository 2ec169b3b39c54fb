"""The peers of `benchmarks/discovery.py`."""
