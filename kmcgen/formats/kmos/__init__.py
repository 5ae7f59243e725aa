"""The kmos format: one element tree, spelt as XML or as INI."""
