"""Readers of text, tables and graphs. docs/reference/files.md lists what is read."""
