"""A site's files: digital elevation models, and the meshes of props."""
