"""The scenario engine: load and validate (config), estimate (runner), score and check (scoring)."""
