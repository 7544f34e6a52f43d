"""A small compiler from the forms to C. `docs/generator.md` follows one term through it."""
