"""The SimPy engine, which runs any policy. Start reading at `processes`."""
