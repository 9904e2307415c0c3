"""Inner linearization: Wolfe's generalized programming, on tenders and on chance constraints."""
