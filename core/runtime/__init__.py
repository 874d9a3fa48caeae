"""Threads, child processes, signals, scratch folders, atomic output and the disk store."""
