"""What every kind of input shares: text files, tables and validated settings."""
