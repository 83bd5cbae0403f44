"""The SimPy engine, which runs any policy.

`processes` is the model. `decisions` asks the policy, `times` draws the random times, `ledger` keeps the books and
`trace` the list of events. `engine` puts them together for each replication.
"""
