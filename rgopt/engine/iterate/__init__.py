"""What every kind of step reads and changes: the partition, the values and prices, and the basis factors."""
