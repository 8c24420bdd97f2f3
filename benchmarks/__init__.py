"""Speed, measured beside other systems. `python -m benchmarks.compare --help` says how."""
