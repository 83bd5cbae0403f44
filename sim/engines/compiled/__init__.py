"""The compiled engine, which runs the built-in policies. Start reading at `engine`."""
