"""The magic and the panel: the only code that knows of IPython and widgets."""
