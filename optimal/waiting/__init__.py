"""Orders that wait by class. A state's columns are the stock on hand, and then the units that wait."""
