"""Ways on when imperfect data or functions defeat the usual steps."""
