"""Sensor logs as CSV and NMEA files, and the conversion to streams that bags share."""
