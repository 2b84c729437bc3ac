"""What a run leaves: journals and parts, the record that they are joined into, and opening it again."""
