"""The tables of the source papers, computed again."""
