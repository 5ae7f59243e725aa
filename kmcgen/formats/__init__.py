"""Model files of every format, and the choice between them."""
