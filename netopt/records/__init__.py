"""The record that a run leaves: writing it as the run goes, and opening it again."""
