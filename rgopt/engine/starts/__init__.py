"""Ways to a good first partition. None of them decides a verdict, so a poor one only costs time."""
