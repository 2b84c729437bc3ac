"""Readers of text, tables and graphs. They know nothing of scenarios. docs/reference/files.md lists what is read."""
