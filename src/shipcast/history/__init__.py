"""The shipment history as parcels: what a ragged export really observed, its repairs, and its copy on disk."""
