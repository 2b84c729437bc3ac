"""Ways to run the rounds. All of them do their arithmetic with `agents.Agents`."""
