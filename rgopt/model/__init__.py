"""Problems, terms, options and results: plain validated data."""
