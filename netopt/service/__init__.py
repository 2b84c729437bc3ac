"""An agent that stays up: live readings in, its estimate out, and a status for its operator."""
