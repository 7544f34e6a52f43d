"""What the model asks of a process, and how a user's components provide it."""
