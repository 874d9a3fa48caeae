"""Vehicle dynamics, and the driver that follows the route."""
