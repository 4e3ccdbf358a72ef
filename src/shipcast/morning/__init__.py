"""The morning page: what changed, who is in trouble, the events, the parcels at risk and the scorecard."""
