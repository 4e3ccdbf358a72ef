"""Working days, holidays and cut-offs: when a parcel is handed over, and when it is quoted to arrive."""
