"""Saved state: archives, their migrations, and state directories."""
