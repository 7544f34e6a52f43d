"""Whole runs, and the figures that they must give. `docs/validation.md` describes them."""
