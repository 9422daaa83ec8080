"""Trying a price before charging it: an imagined month, or a recorded one under a draft."""
