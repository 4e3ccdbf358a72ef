"""The router: orders in, plans out. It joins the network, the oracle and the optimiser."""
