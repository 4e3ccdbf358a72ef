"""The local installation: its state folder, its server addresses, and `shipcast up`."""
