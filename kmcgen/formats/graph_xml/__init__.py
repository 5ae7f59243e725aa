"""Models on a graph as XML. kmos cannot express them, so they have their own root. Sites count from 1."""
