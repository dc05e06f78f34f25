"""Dynamic programming: the best choice in each state, and runs that follow it."""
