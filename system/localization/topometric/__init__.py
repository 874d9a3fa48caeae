"""Topometric localization (Badino, Huber and Kanade, 2012)."""
