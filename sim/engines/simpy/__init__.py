"""The SimPy engine, which runs any policy.

`processes` is the model, and `inventory` what it holds and owes. `decisions` asks the policy, or `kit_decisions` in the
paper's model. `times` draws the random times, `ledger` keeps the books and `trace` the list of events. `engine` puts
them together for each replication.
"""
