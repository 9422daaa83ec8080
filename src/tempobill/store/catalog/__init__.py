"""The price books that have been applied."""
