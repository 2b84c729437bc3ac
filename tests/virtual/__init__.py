"""The production node on a virtual clock and network."""
