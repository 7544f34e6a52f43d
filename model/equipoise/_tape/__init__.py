"""Recording what is done to arrays, and running its derivative forward or back."""
