"""From the text of a formula to machine code."""
