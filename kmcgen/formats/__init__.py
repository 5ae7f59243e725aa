"""Model files: kmos XML and INI in and out, and Python models in."""
