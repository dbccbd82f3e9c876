"""The parts of benchmarks/validation.py."""
