"""The market's question: how much firm capacity a store, a generator or a source is worth."""
