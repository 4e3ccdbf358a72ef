"""Looking ahead: each order is charged for the capacity, carrier volume and stock that later orders will need."""
