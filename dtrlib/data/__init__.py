"""Where a person-period table comes from: a file, hospital records or the simulator."""
