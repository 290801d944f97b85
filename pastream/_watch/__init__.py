"""The long-running watch: sources, graphs, sinks and their state."""
