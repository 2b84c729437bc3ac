"""The node: the whole protocol of one process, as a state machine. No sockets, no clocks, no arithmetic."""
