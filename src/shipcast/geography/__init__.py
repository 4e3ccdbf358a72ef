"""Where places are: postcodes, coordinates, time zones and distance."""
