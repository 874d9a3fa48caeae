"""Props from the mesh files of a user, such as gates and buildings."""
