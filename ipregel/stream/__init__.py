"""Following a stream of operations, with a result for each transaction. See docs/streams.md."""
