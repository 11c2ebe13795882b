"""Who has joined, whose frame comes next, and when."""
