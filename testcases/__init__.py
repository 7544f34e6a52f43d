"""The test cases. Each script runs on its own, and is a template for a new experiment."""
