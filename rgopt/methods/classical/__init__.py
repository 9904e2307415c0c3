"""The methods that the paper compares with the reduced-gradient method."""
