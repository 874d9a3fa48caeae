"""`fusion`: all sensors and other estimators in one factor graph (Chou, chapter 6)."""
