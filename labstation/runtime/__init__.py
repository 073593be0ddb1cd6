"""What keeps a run alive: its plan, its process, its commands and its ending."""
