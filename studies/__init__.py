"""The refinement studies. Each script runs on its own, and is a template for a new one."""
