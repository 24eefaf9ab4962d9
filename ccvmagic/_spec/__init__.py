"""From text to a checked formula and options. Nothing here looks at data."""
