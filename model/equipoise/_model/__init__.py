"""The parts put together, and the face that they show to users."""
