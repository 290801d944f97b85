"""Tests that hold evidence against thresholds: those that chance requires, or those that the log shows."""
