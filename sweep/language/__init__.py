"""From the text of an expression to its graph, and the messages on the way."""
