"""The order in which timed edges are taken: ties are shuffled, and a stretch out of order is sorted."""
