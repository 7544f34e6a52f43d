"""Meshes, function spaces, the metric, and the arrays that hold fields."""
