"""Readers and writers. They convert to and from the conventions of docs/formats.md."""
