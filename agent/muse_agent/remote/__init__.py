"""Remote commands, on the agent's side and the sender's, and the store of pushed models."""
