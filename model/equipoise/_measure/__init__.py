"""Refinement studies and the benchmark."""
