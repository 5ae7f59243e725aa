"""The list kernel at run time: its slots, classes and tallies, put into the model's terms."""
