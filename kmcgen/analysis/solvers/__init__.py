"""Answers without sampling. The master equation shares no code with any kernel."""
