"""State-space fits: the likelihood of a map whose random draws are integrated out."""
