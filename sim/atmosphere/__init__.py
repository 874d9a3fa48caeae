"""The light and weather that sensors see through."""
