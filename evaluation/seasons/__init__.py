"""The operator's question: what may follow from these levels, on this date."""
