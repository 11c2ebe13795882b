"""What the formats share: text, delimited tables, and containers of arrays."""
