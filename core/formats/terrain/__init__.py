"""A site's files: elevation models, and meshes of what stands on them."""
