"""Folders of Zacros input files."""
