"""Any torch network as a graph of plain operations: traced, stored, and run compiled."""
