"""Each kind of source: what it claims about a stretch, and how far it is believed."""
