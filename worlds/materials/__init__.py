"""What things are made of: traction, colours and procedural textures."""
