"""This machine: where state is kept, where the servers are, and `shipcast up`."""
