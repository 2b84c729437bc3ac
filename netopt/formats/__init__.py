"""Readers of text, tables and graphs. They know nothing of scenarios. docs/files.md lists what is read."""
