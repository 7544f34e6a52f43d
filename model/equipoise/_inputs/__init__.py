"""The files that users bring: terrain and soundings. No Firedrake."""
