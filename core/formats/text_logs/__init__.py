"""Sensor logs as CSV files and NMEA. docs/text-logs.md describes them."""
