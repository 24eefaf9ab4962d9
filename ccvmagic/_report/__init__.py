"""Tables and figures. A user's text is escaped here, for each format, and nowhere before."""
