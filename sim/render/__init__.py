"""A software rasterizer that renders the luminance, depth and semantic labels of a world."""
