"""Scripted lies, taps, delays and attacks on the wire. They wrap an honest host or node from outside."""
