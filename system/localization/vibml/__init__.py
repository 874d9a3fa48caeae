"""Image-based mapping and localization with VG-RAM networks (Lyrio, 2014)."""
