"""How far to go along a direction: exactly over kinks and maxima, and by Wolfe's conditions over f."""
