"""What the tables hold: their columns, the values in their cells, and the faults that a row can have."""
