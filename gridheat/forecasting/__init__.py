"""The heat load of the next days, from an archive and a weather forecast."""
