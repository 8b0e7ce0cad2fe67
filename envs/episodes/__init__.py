"""Many episodes side by side: one `Episodes`, and the parts that it is made of."""
