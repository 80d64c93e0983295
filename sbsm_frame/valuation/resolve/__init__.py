"""From legs and their times to what the engine takes, with the derivatives by the quotes if wanted."""
