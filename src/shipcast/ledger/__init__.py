"""The ledger: what reserved orders hold, in a database that any number of processes share."""
