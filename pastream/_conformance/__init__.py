"""The checks behind `pastream.testing`."""
