"""How a filter starts and finds its heading, with nothing typed in."""
