"""Real sites: the geodetic origin, and terrain from a digital elevation model (DEM)."""
