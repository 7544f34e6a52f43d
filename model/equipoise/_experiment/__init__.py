"""What a user describes: a planet, a domain, its air, and the settings. No Firedrake."""
