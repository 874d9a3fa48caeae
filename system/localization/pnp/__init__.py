"""Localization by PnP in a map of keyframes (Ouerghi and others, 2016)."""
