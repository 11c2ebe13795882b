"""Where the loop's time goes: profiles, their comparison, and the floor that the sockets set."""
