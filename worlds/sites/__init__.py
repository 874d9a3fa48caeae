"""Real places: land from an elevation file, and a route from a GPS track."""
