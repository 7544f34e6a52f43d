"""The tendencies, put together from their terms, and the time step."""
